"""A drawing of a connected planar graph without crossings, in the embedding of its dual graph."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from pipeline.arrays import Complexes, Ints, sum_at
from pipeline.network.graph import Graph
from pipeline.network.planar import embed
from pipeline.report.layout import level

RELAX_STEPS = 900
CLEARANCE = 1.6  # in springs' units: a node nearer than this to a branch pushes it away


@dataclass(frozen=True)
class Plane:
    """Points are complex numbers: the nodes, then a bend for each branch that needs one."""

    points: Complexes
    bend: Ints  # each branch's point, or −1 where it is straight
    ends: Ints

    @classmethod
    def of(cls, graph: Graph) -> "Plane":
        """The face of each half-edge of `embed` lies to its right."""
        embedding, _ = embed(graph)
        _, pair, repeats = np.unique(
            np.sort(graph.ends, axis=0), axis=1, return_inverse=True, return_counts=True
        )
        bent = (repeats[pair] > 1) | (graph.size < 3)
        bend = np.where(bent, graph.size + np.cumsum(bent) - 1, -1)
        point = np.append(np.arange(graph.size), bend)

        seen: set[tuple[int, int]] = set()
        walks = [
            point[embedding.traverse_face(*half, mark_half_edges=seen)]
            for half in embedding.edges
            if half not in seen
        ]
        tail, head = graph.ends
        segments = np.hstack([[tail, np.where(bent, bend, head)], [bend[bent], head[bent]]])
        start = _barycentric([walk[walk >= 0] for walk in walks], graph.size + bent.sum())
        return cls(level(_relax(start, segments)), bend, graph.ends)

    @property
    def lines(self) -> Complexes:
        """Each branch as its from end, its middle and its to end: (branch, 3)."""
        tail, head = self.points[self.ends]
        middle = np.where(self.bend < 0, (tail + head) / 2, self.points[self.bend])
        return np.stack([tail, middle, head], axis=1)


def _barycentric(faces: list[Ints], size: int) -> Complexes:
    """Tutte's drawing. A ring of extra points in each face makes the graph 3-connected."""
    outer = max(faces, key=lambda face: (len(set(face)), len(face)))
    links, count = [], size
    for face in faces:
        ring, hub = count + np.arange(len(face)), count + len(face)
        links += [[face, np.roll(face, 1)], [face, ring], [face, np.roll(ring, 1)]]
        links += [[ring, np.roll(ring, 1)]]
        if face is outer:
            pinned, count = ring, hub
        else:
            links, count = [*links, [ring, np.full_like(ring, hub)]], hub + 1
    tail, head = np.hstack(links)
    points = np.zeros(count, dtype=complex)
    points[pinned] = np.exp(2j * np.pi * np.arange(len(pinned)) / len(pinned))
    free = np.setdiff1d(np.arange(count), pinned)
    # Any positive weights keep it free of crossings; stiffer long links spread the crowded parts.
    weights = np.ones(len(tail))
    for _ in range(12):
        joined = sparse.csr_array((weights, (tail, head)), (count, count))
        laplacian = sparse.csr_array(csgraph.laplacian(joined + joined.T), dtype=complex)[free]
        points[free] = spsolve(laplacian[:, free].tocsc(), -laplacian[:, pinned] @ points[pinned])
        weights *= np.sqrt(abs(points[tail] - points[head]) + 1e-9)
        weights /= weights.mean()
    return points[:size] * np.sqrt(size)


def _relax(points: Complexes, segments: Ints) -> Complexes:
    """Let springs and repulsion move the points, each by too little to cross a segment."""
    size, (tail, head) = len(points), segments
    touches = (segments[:, None, :] == np.arange(size)[:, None]).any(0)
    for heat in np.geomspace(0.3, 0.003, RELAX_STEPS):
        apart = points[:, None] - points
        force = 0.25 * (apart / (abs(apart) ** 3 + 1e-12)).sum(1)
        along = points[head] - points[tail]
        pull = along / abs(along) * np.log(abs(along) / 0.8)

        offset = apart[:, tail]
        share = np.clip((offset / along).real, 0, 1)
        gap = offset - share * along
        distance = np.where(touches, np.inf, abs(gap))
        push = gap * (np.maximum(CLEARANCE - distance, 0) / distance) ** 2
        force += push.sum(1) + sum_at(tail, pull - (push * (1 - share)).sum(0), size)
        force -= sum_at(head, pull + (push * share).sum(0), size)

        room = distance.min(1)
        np.minimum.at(room, segments, np.broadcast_to(distance.min(0), segments.shape))
        step = np.minimum(np.minimum(0.3 * abs(force), heat), room / 3)
        points = points + step * np.exp(1j * np.angle(force))
    return points
