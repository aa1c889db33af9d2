"""Tables, references, columns, copies and pickles."""

import copy
import pickle
import random

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym
from arael_model._storage.store import Store


@am.model
class Tag:
    number: int
    note: str = "none"


@am.model
class Fix:
    pos: sym.Vec2
    tags: am.Table[Tag]


@am.model
class Stop:
    x: am.Param[float]
    fix_: Fix | None = None
    tags: am.Deque[Tag]
    previous: "am.Ref[Stop] | None" = am.field(None, table="stops")


@am.model(root=True)
class Route:
    stops: am.Arena[Stop]
    window: am.Deque[Stop]


def test_columns_and_items_are_two_views_of_one_storage(classes):
    pose, _, path = classes
    path = path()
    first = pose(pos=(1, 2), heading=3)
    a = path.poses.append(first)
    refs = path.poses.extend(pos=np.arange(6).reshape(3, 2), heading=0.5)
    path.poses["pos"][1, 0] = 9
    path.poses[refs[-1]].heading = -1
    first.pos = first.pos + sym.Vec2(1, 1)
    np.testing.assert_array_equal(path.poses["pos"], [[2, 3], [9, 1], [2, 3], [4, 5]])
    np.testing.assert_array_equal(path.poses["heading"], [3, 0.5, 0.5, -1])
    assert (len(path.poses), int(a), int(refs[1]), a.heading) == (4, 0, 2, 3)
    assert path.poses[a] == first == path.poses[0] != path.poses[1]
    assert [p.heading for p in path.poses[1:3]] == [0.5, 0.5]
    assert (first.pos.tolist(), refs.shape) == ([2, 3], (3,))
    assert repr(first) == "Pose(pos=Vec2(2.0, 3.0), heading=3.0)"
    path.poses["heading"] = [4, 3, 2, 1]
    assert [p.heading for p in path.poses] == [4, 3, 2, 1]


def test_reference_columns_take_refs_positions_lists_and_numpy_results(classes):
    path = classes[2]()
    refs = path.poses.extend(pos=np.zeros((4, 2)), heading=np.arange(4))
    for prev in (refs[[1, 2, 3, 0]], [1, 2, 3, 0], np.roll(refs, -1), [*refs[1:], path.poses[0]]):
        added = path.odometry.extend(prev=prev, cur=refs[0], delta=(0, 0), turn=0)
        assert [edge.prev.heading for edge in added] == [1, 2, 3, 0]
    assert np.asarray(path.odometry["cur"], int).tolist() == [0] * 16
    assert len(path.odometry.extend(prev=[], cur=[], delta=[], turn=[])) == 0


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"delta": np.zeros((2, 3))}, r"Odometry.delta: expected a column of shape \(n, 2\)"),
        ({"turn": [1, 2, 3]}, "columns of one length, got 2 for prev, 2 for cur, 3 for turn"),
        ({"turn": ["1", "2"]}, "Odometry.turn: expected numbers"),
        ({"turn": [1, None]}, "Odometry.turn: expected numbers"),
        ({"turn": [1j, 2]}, "Odometry.turn: expected numbers"),
        ({"cur": [1, 3]}, "Odometry.cur, entry 1: position 3 is out of range for Path.poses"),
        ({"cur": [-1, 0]}, "position -1 is out of range"),
        ({"cur": np.array([2**63, 0], np.uint64)}, "out of range"),
        ({"cur": [0.0, 1.0]}, "Odometry.cur: expected Refs into Path.poses or integer positions"),
        ({"trun": 1}, "Odometry has no field 'trun'; did you mean 'turn'"),
    ],
)
def test_a_refused_extend_names_the_field_and_changes_nothing(make_path, columns, message):
    path = make_path(poses=3, extra=0)
    before = path.calc_cost()
    with pytest.raises(am.ModelError, match=message):
        path.odometry.extend(
            **{"prev": [0, 1], "cur": [1, 2], "delta": (0, 0), "turn": 0} | columns
        )
    assert (len(path.odometry), path.calc_cost()) == (2, before)


def test_references_into_the_wrong_table_are_refused(make_path, classes):
    pose, odometry, _ = classes
    path, other = make_path(), make_path()
    for wrong, message in [
        (path.odometry.ref(0), "Odometry.cur: expected .* Path.poses, got one into Path.odometry"),
        (other.poses.ref(0), "got one into another Path"),
        (pose((0, 0), 0), "a Pose that is in no table; append it first"),
        ("0", "expected a Ref into Path.poses or a position"),
    ]:
        edge = odometry(prev=0, cur=wrong, delta=(0, 0), turn=0)
        with pytest.raises(am.RefError, match=message):
            path.odometry.append(edge)
        with pytest.raises(am.RefError, match=message):
            path.odometry[0].cur = wrong
    edge.cur = 1
    assert path.odometry.append(edge).cur == path.poses.ref(1)
    assert len(path.odometry) == 10
    with pytest.raises(IndexError, match="position 6 is out of range"):
        path.poses[6]


def test_wrong_values_and_names_are_refused(classes):
    pose, odometry, path = classes
    with pytest.raises(am.ModelError, match=r"Pose.pos: expected shape \(2,\), got shape \(3,\)"):
        pose(pos=(1, 2, 3), heading=0)
    with pytest.raises(am.ModelError, match=r"Pose.heading has no value; pass heading="):
        pose(pos=(1, 2))
    with pytest.raises(am.ModelError, match=r"Path.poses holds Pose, got Odometry"):
        path().poses.append(odometry(0, 0, (0, 0), 0))
    with pytest.raises(AttributeError, match="did you mean 'heading'"):
        pose((1, 2), 0).headng = 1
    with pytest.raises(am.ModelError, match="has no parameter 'position'"):
        pose((1, 2), 0).fix("position")
    with pytest.raises(am.ModelError, match=r"Tag.number: expected a whole number"):
        Tag(1.5)
    assert Tag(2**62 + 1).number == 2**62 + 1


def test_items_built_apart_move_in_with_their_tables_and_references():
    fix = Fix(pos=(1, 2), tags=[Tag(1), Tag(2)])
    inner = fix.tags.append(Tag(3, "inner"))
    stop = Stop(x=1, fix_=fix, tags={"number": [7, 8]})
    route = Route()
    route.stops.append(Stop(0))
    ref = route.stops.append(stop)
    inner.number = 4
    assert route.stops[ref].fix_.tags["number"].tolist() == [1, 2, 4]
    assert (repr(inner), inner.note) == ("Ref(stops[1].fix_.tags[2])", "inner")
    assert route.stops[0].fix_ is None
    np.testing.assert_array_equal(route.stops["fix_.pos"], [[np.nan, np.nan], [1, 2]])

    twin = route.window.append(stop)  # already part of a table, so it is copied
    twin.tags.popleft()
    assert (len(stop.tags), len(twin.tags)) == (2, 1)
    stop.fix_ = None
    assert inner not in route.stops[1].tags
    with pytest.raises(am.RefError, match="has been removed"):
        _ = inner.number


def test_one_instance_cannot_serve_as_a_template_for_many():
    route, stop = Route(), Stop(1, tags=[Tag(5)])
    route.stops.append(stop)
    with pytest.raises(am.ModelError, match=r"is stops\[0\] already.*copy\.copy"):
        route.stops.append(stop)
    twin = copy.copy(stop)
    twin.x = 2
    refs = route.stops.extend([twin, route.stops[0]])
    assert [(s.x, s.tags[0].number) for s in route.stops[refs]] == [(2, 5), (1, 5)]
    copy.copy(route).stops.clear()
    assert len(route.stops) == 3


def test_nested_tables_load_in_bulk():
    route = Route()
    stops = route.stops.extend(x=[0, 1, 2], fix_={"pos": np.ones((3, 2))})
    route.stops["tags"].extend(stops[[2, 0, 2]], number=[5, 6, 7], note=["a", "b", "c"])
    assert [stop.tags["number"].tolist() for stop in route.stops] == [[6], [], [5, 7]]
    assert route.stops["tags"]["note"].tolist() == ["b", "a", "c"]
    assert [int(stop) for stop in route.stops["tags"].parents] == [0, 2, 2]
    route.stops.extend(x=[3, 4], previous=[None, stops[1]])
    assert [stop.previous and stop.previous.x for stop in route.stops][3:] == [None, 1]


@pytest.mark.parametrize("seed", range(5))
def test_references_survive_any_mix_of_insertions_and_removals(seed):
    rng, route = random.Random(seed), Route()
    arena, window, gone = [], [], []
    for value in range(300):
        action = rng.randrange(7)
        if action < 2:
            arena.append((route.stops.append(Stop(value, tags=[Tag(value)])), value))
        elif action == 2:
            window.append((route.window.append(Stop(value)), value))
        elif action == 3:
            window.insert(0, (route.window.appendleft(Stop(value)), value))
        elif action == 4 and arena:
            gone.append((route.stops, arena.pop(rng.randrange(len(arena)))[0]))
            route.stops.remove(gone[-1][1])
        elif window:
            ref, expected = window.pop(0 if action == 5 else -1)
            assert (route.window.popleft() if action == 5 else route.window.pop()).x == expected
            gone.append((route.window, ref))
        if value % 50 == 0:
            assert route.serialize().tolist() == [x for _, x in arena + window]
    for table, expected in ((route.stops, arena), (route.window, window)):
        assert (
            table["x"].tolist() == [table[ref].x for ref, _ in expected] == [x for _, x in expected]
        )
    assert route.stops["tags"]["number"].tolist() == [x for _, x in arena]
    for table, ref in gone:
        assert ref not in table
        with pytest.raises(am.RefError, match="removed"):
            table[ref]


def test_a_column_that_is_a_copy_cannot_be_written():
    route = Route()
    refs = route.stops.extend(x=[0, 1, 2, 3])
    route.stops.remove(refs[1:2])
    with pytest.raises(ValueError, match="read-only"):
        route.stops["x"][0] = 5
    route.stops["x"] = [5, 6, 7]
    assert refs[3].x == 7


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_are_whole_and_independent(make_path, duplicate):
    path = make_path()
    old = path.poses.ref(2)
    path.poses[3].set_bounds("heading", -9, path.poses[3].heading - 0.2)
    path.set_loss("motion", am.Huber(0.1))
    path.add_constraint("p.pos.x - goal", bind={"p": old, "goal": 1.0})
    path.calc_cost()
    path.note = "kept"
    start, twin = path.serialize(), duplicate(path)
    twin.solve()
    np.testing.assert_array_equal(path.serialize(), start)
    path.solve()
    np.testing.assert_array_equal(twin.serialize(), path.serialize())
    assert (twin.note, twin.poses[old].heading) == ("kept", old.heading)

    mine = path.poses.extend(pos=[(0, 0)], heading=1)[0]
    twin.poses.extend(pos=[(0, 0)], heading=2)
    with pytest.raises(am.RefError, match="another Path"):
        twin.poses[mine]


def test_nested_tables_and_stale_references_pickle():
    route = Route()
    refs = route.stops.extend([Stop(k, Fix((k, k), [Tag(k, "t")])) for k in range(4)])
    route.window.appendleft(Stop(8, previous=refs[2]))
    route.window.appendleft(Stop(9))
    route.stops.remove(refs[0])
    twin, twin_refs = pickle.loads(pickle.dumps((route, refs)))
    assert twin.window["x"].tolist() == [9, 8]
    assert twin.window[1].previous.fix_.tags[0].number == 2
    assert [ref in twin.stops for ref in twin_refs] == [False, True, True, True]


def test_a_newer_pickle_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        state = Store.__getstate__
        patch.setattr(Store, "__getstate__", lambda store: state(store) | {"format": 99})
        saved = pickle.dumps(Route())
    with pytest.raises(am.ModelError, match=r"format 99.*upgrade"):
        pickle.loads(saved)
