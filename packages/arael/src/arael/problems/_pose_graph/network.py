"""What a pose graph's measurements imply: their weights, what they connect, what must be held."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from arael._wording import listed
from arael.io import Edges, PoseGraph, sqrt_information
from arael.io._arrays import changed
from arael.io._graph.data import GROUPS, VERTEX_FIELDS, vertices
from arael_lm import components
from arael_lm.arrays import Doubles, Indices, Mask

_NAMED_IDS = 5  # the most that a warning lists
_LEAST_PIVOT = 1e-6  # as a share of the largest; its square is lost in single precision


class Network:
    """A graph's vertices as nodes, poses first, then landmarks, then planes.

    Attributes:
        roots: the square roots of the information of each group that has edges.
        fixed, missing: by node, the graph's flags.
        held: by node, whether a solve leaves it where it is.
        determined: whether the structure alone proves that no free direction is left.
    """

    def __init__(self, graph: PoseGraph) -> None:
        if not isinstance(graph, PoseGraph):
            raise TypeError(
                f"expected a PoseGraph, got {type(graph).__name__}; "
                "read a file with arael.io.read_pose_graph"
            )
        self.graph = graph
        tables = [vertices(graph, name) for name in VERTEX_FIELDS]
        self.fixed = np.concatenate([table.fixed for table in tables])
        self.missing = np.concatenate([table.missing for table in tables])
        ends = np.cumsum([len(table.ids) for table in tables]).tolist()
        self._nodes = dict(zip(VERTEX_FIELDS, map(slice, [0, *ends], ends), strict=False))
        self.warnings: list[str] = []
        self.roots = self._square_roots()
        definite = all(map(_is_definite, self.roots.values()))
        self.determined = definite and self.roots.keys() <= {"edges", "priors"}
        # An edge without information ties nothing together.
        self._informative: dict[str, Any] = {
            name: slice(None) if definite else root.any(axis=(1, 2))
            for name, root in self.roots.items()
        }
        self.held = self._gauge()

    @property
    def residual_count(self) -> int:
        return sum(roots.shape[0] * roots.shape[1] for roots in self.roots.values())

    @property
    def has_sightings(self) -> bool:
        """Whether landmarks are seen, which may close loops that no edge between poses does."""
        return bool(self.roots.keys() & {"landmark_edges", "bearing_ranges"})

    def reweighted(self, weights: Doubles) -> Self:
        """The same gauge, with the information of each edge scaled. Zero leaves the edge out."""
        kept = weights > 0
        edges = Edges(**{name: column[kept] for name, column in vars(self.graph.edges).items()})
        scaled = self.roots["edges"][kept] * np.sqrt(weights[kept])[:, None, None]
        return changed(
            self, graph=changed(self.graph, edges=edges), roots=self.roots | {"edges": scaled}
        )

    def group(self, name: str) -> Edges:
        edges: Edges = getattr(self.graph, name)
        return edges

    def nodes(self, name: str) -> Indices:
        """The nodes that each edge of a group joins."""
        starts = [self._nodes[end].start for end in GROUPS[name].ends]
        return self.group(name).rows + np.array(starts, dtype=np.int64)

    def by_table(self, column: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Split a column that has a row for each node."""
        return {name: column[nodes] for name, nodes in self._nodes.items()}

    def leaders(self, links: Indices) -> Indices:
        """For each node, the one with the lowest id in the part that `links` connect it to."""
        graph, count = self.graph, len(self.fixed)
        order = np.arange(count)
        order[: len(graph.ids)] = np.argsort(graph.ids, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(count)
        return order[components(count, rank[links[:, 0]], rank[links[:, 1]])[rank]]

    def unanchored(self, links: Indices, anchored: Mask) -> Mask:
        """Marks the leader of each part that has no anchored node."""
        leaders = self.leaders(links)
        leads: Mask = leaders == np.arange(len(leaders))
        leads[leaders[anchored]] = False
        return leads

    def _square_roots(self) -> dict[str, Doubles]:
        roots, indefinite = {}, 0
        for name in GROUPS:
            if len(self.group(name)):
                roots[name], count = sqrt_information(self.group(name).information)
                indefinite += count
        if indefinite:
            self.warnings.append(
                f"{indefinite} of {sum(map(len, roots.values()))} information matrices are "
                "indefinite; their negative eigenvalues are taken as zero"
            )
        return roots

    def _gauge(self) -> Mask:
        graph, fixed = self.graph, self.fixed
        anchored, touched = fixed.copy(), np.zeros_like(fixed)
        links = np.empty((0, 2), np.int64)
        for name, informative in self._informative.items():
            nodes = self.nodes(name)[informative]
            touched[nodes] = True
            if nodes.shape[1] == 1:
                anchored[nodes] = True
            else:
                links = np.concatenate([links, nodes])
        leads = self.unanchored(links, anchored)
        if alone := np.count_nonzero(leads & ~touched):
            self.warnings.append(f"vertices that no edge constrains stay where they are: {alone}")
        ids = graph.ids[self.by_table(leads & touched)["poses"]]
        if len(ids) > 1 or (len(ids) and (anchored & touched).any()):
            names = listed([str(id) for id in np.sort(ids)], _NAMED_IDS)
            self.warnings.append(
                f"the graph has several connected components; one pose is held in each of the "
                f"{len(ids)} that no FIX or prior anchors: {names}"
            )
        return fixed | leads


def _is_definite(roots: Doubles) -> bool:
    pivots = np.abs(np.einsum("kii->ki", roots))
    return bool(pivots.min() > _LEAST_PIVOT * pivots.max())
