"""An instance that is passed to a call that fails still stands alone, with its own values."""

import pytest

import arael_model as am


@am.model
class Mark:
    size: float


@am.model
class Board:
    marks: am.Table[Mark]
    best: am.Ref[Mark] | None = am.field(table="self.marks")


@am.model
class Room:
    board: Board
    spares: am.Table[Mark]
    area: float | None = None
    next_door: "am.Ref[Room] | None" = None


@am.model(root=True)
class School:
    rooms: am.Table[Room]


BAD = [None, "wide"]
CALLS = {
    "column": lambda rooms, board, spare: rooms.extend(
        board=[board, Board()], spares=[[spare], []], area=BAD
    ),
    "common value": lambda rooms, board, spare: rooms.extend(board=board, area=BAD),
    "inner table": lambda rooms, board, spare: rooms.extend(spares=[[spare], [3]]),
    "assignment": lambda rooms, board, spare: rooms.__setitem__("board", [board, 3]),
    "constructor": lambda rooms, board, spare: Room(board, [spare], area="wide"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_arguments_of_a_refused_call_can_be_used_again(call):
    rooms = School(rooms=[Room(), Room()]).rooms
    board, spare = Board(), Mark(2)
    board.best = best = board.marks.append(Mark(1))
    with pytest.raises(am.ModelError):
        call(rooms, board, spare)

    rooms.append(Room(Board([Mark(8)]), [Mark(9)]))  # it takes the rows that were given back
    assert (board.marks[0].size, best.size, spare.size) == (1, 1, 2)

    room = rooms.append(Room(board, [spare]))
    best.size, spare.size = 3, 4
    assert (room.board.best.size, room.spares[0].size) == (3, 4)


def test_references_that_a_refused_append_followed_come_back():
    rooms, board = School().rooms, Board()
    board.best = best = board.marks.append(Mark(1))
    room = Room(board, next_door=7)
    with pytest.raises(am.RefError, match="out of range"):
        rooms.append(room)

    rooms.append(Room(Board([Mark(8)])))
    assert best.size == 1
    room.next_door = 0
    assert rooms.append(room).board.best == best
