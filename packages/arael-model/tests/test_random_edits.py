"""Random edits between solves, against a plain Python copy of the model."""

import copy
import pickle
import random
from types import SimpleNamespace

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym


@am.model
class Note:
    at: float

    @am.constraint
    def near(self, parent):
        return parent.pos.x - self.at


@am.model
class Node:
    pos: am.Param[sym.Vec2]
    home: sym.Vec2
    notes: am.Table[Note]
    extra: am.Param[float] | None = None

    @am.constraint
    def prior(self, root):
        return (self.pos - self.home) * root.weight

    @am.constraint(guard=lambda self: self.extra is not None)
    def tied(self):
        return self.extra - self.pos.y


@am.model
class Edge:
    a: am.Ref[Node]
    b: am.Ref[Node]
    delta: sym.Vec2
    on: bool = True

    @am.constraint(guard="on")
    def spring(self):
        return 2 * self.b.pos - self.a.pos - self.delta


@am.model(root=True)
class Web:
    nodes: am.Deque[Node]
    edges: am.Arena[Edge]
    weight: float = 1.0


class Twin:
    """A model, and the same data as Python objects. Each `edit_` method changes both."""

    def __init__(self, seed):
        self.random, self.web = random.Random(seed), Web()
        self.nodes, self.edges, self.gone, self.weight, self.scale = [], [], [], 1.0, None

    def vector(self):
        return np.array([self.random.gauss(0, 1), self.random.gauss(0, 1)])

    def any_node(self):
        if not self.nodes:
            self.edit_add_node()
        plain = self.random.choice(self.nodes)
        return plain, self.web.nodes[plain.ref]

    def any_edge(self):
        if not self.edges:
            self.edit_add_edge()
        plain = self.random.choice(self.edges)
        return plain, self.web.edges[plain.ref]

    def edit_add_node(self):
        fields = {"pos": self.vector(), "home": self.vector(), "extra": None, "notes": []}
        front = self.random.random() < 0.3
        ref = (self.web.nodes.appendleft if front else self.web.nodes.append)(Node(**fields))
        plain = SimpleNamespace(**fields, ref=ref, fixed=False, upper=np.inf)
        self.nodes.insert(0 if front else len(self.nodes), plain)

    edit_add_another_node = edit_add_node

    def edit_add_edge(self):
        a, b, delta = self.any_node()[0], self.any_node()[0], self.vector()
        position = [node is b for node in self.nodes].index(True)
        [ref] = self.web.edges.extend(a=[a.ref], b=[position], delta=[delta])
        self.edges.append(SimpleNamespace(a=a, b=b, delta=delta, on=True, ref=ref))

    def edit_remove_edge(self):
        plain, edge = self.any_edge()
        self.web.edges.remove(edge)
        self.edges = [other for other in self.edges if other is not plain]

    def edit_remove_node(self):
        self.any_node()
        front = self.random.random() < 0.5
        plain = self.nodes.pop(0 if front else -1)
        taken = self.web.nodes.popleft() if front else self.web.nodes.pop()
        self.gone.append(plain.ref)
        if lost := [edge.ref for edge in self.edges if edge.a is plain or edge.b is plain]:
            self.web.edges.remove(lost)
        self.edges = [edge for edge in self.edges if edge.a is not plain and edge.b is not plain]
        if self.random.random() < 0.3:
            plain.ref = self.web.nodes.append(taken)
            self.nodes.append(plain)

    def edit_reference(self):
        (plain, edge), (plain_node, node) = self.any_edge(), self.any_node()
        plain.b, edge.b = plain_node, node

    def edit_guard(self):
        plain, edge = self.any_edge()
        plain.on = edge.on = not plain.on

    def edit_columns(self):
        for plain in self.nodes:
            plain.home = self.vector()
        self.web.nodes["home"] = np.reshape([plain.home for plain in self.nodes], (-1, 2))
        self.weight = self.web.weight = self.random.uniform(0.5, 2)

    def edit_optional(self):
        plain, node = self.any_node()
        plain.extra = node.extra = 0.5 if plain.extra is None else None

    def edit_notes(self):
        plain, node = self.any_node()
        choice, at = self.random.randrange(4), self.random.random()
        if choice == 0:
            plain.notes, node.notes = [at, -at], {"at": [at, -at]}
        elif choice == 1 and plain.notes:
            assert node.notes.pop().at == plain.notes.pop()
        else:
            plain.notes.append(at)
            node.notes.append(Note(at))

    def edit_fixing(self):
        plain, node = self.any_node()
        plain.fixed = not plain.fixed
        (node.fix if plain.fixed else node.free)("pos")

    def edit_bounds(self):
        plain, node = self.any_node()
        plain.upper = self.random.choice([np.inf, plain.pos.max() + 0.01])
        node.set_bounds("pos", upper=plain.upper)

    def edit_loss(self):
        self.scale = self.random.choice([None, 2.0, 3.0])
        self.web.set_loss("spring", self.scale and am.Cauchy(self.scale))

    def edit_that_is_refused(self):
        node, edge = self.any_node()[1], self.any_edge()[1]
        wrong = self.random.choice([10**6, -1, *self.gone[-2:]])
        attempts = [
            lambda: self.web.edges.extend(a=[0] * 50, b=[0] * 49 + [wrong], delta=(0, 0)),
            lambda: self.web.edges.append(Edge(node, wrong, (0, 0))),
            lambda: self.web.nodes.extend(pos=[(0, 0)], home=(0, 0), notes=[[Note(1), 2]]),
            lambda: setattr(edge, "a", wrong),
            lambda: setattr(node, "notes", [Note(1), 2]),
        ]
        with pytest.raises(am.ModelError):
            self.random.choice(attempts)()

    def edit_copy(self):
        self.web = self.random.choice([copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])(
            self.web
        )

    def cost(self):
        total = 0.0
        for node in self.nodes:
            total += np.sum(((node.pos - node.home) * self.weight) ** 2)
            total += sum((node.pos[0] - at) ** 2 for at in node.notes)
            total += 0 if node.extra is None else (node.extra - node.pos[1]) ** 2
        for edge in self.edges:
            s = edge.on * np.sum((2 * edge.b.pos - edge.a.pos - edge.delta) ** 2)
            total += self.scale**2 * np.log1p(s / self.scale**2) if self.scale else s
        return total

    def solve(self):
        result = self.web.solve()
        assert result.start_cost == pytest.approx(self.cost())
        for plain, node in zip(self.nodes, self.web.nodes, strict=True):
            assert not plain.fixed or np.array_equal(plain.pos, node.pos)
            assert max(node.pos) <= plain.upper
            plain.pos, plain.extra = np.array(node.pos), node.extra
        least = self.cost()
        assert result.end_cost == pytest.approx(least)
        for plain in self.nodes:
            found = plain.pos
            plain.pos = np.minimum(found + 0.02 * self.vector(), plain.upper)
            assert plain.fixed or self.cost() > least - 1e-3 * (1 + least)
            plain.pos = found


@pytest.mark.parametrize("seed", range(4))
def test_a_model_follows_any_sequence_of_edits(seed):
    twin = Twin(seed)
    edits = [getattr(twin, name) for name in dir(twin) if name.startswith("edit_")]
    for _ in range(250):
        twin.random.choice(edits)()
        if twin.random.random() < 0.5:
            assert twin.web.calc_cost() == pytest.approx(twin.cost())
        if twin.random.random() < 0.2:
            twin.solve()
        assert not any(ref in twin.web.nodes for ref in twin.gone[-3:])
