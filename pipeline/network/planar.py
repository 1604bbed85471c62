"""Planar parts, embeddings and duals of rooted multigraphs."""

from collections import deque

import networkx as nx
import numpy as np

from pipeline.arrays import Ints, Mask
from pipeline.network.graph import ROOT, Graph

# Each planarity test takes linear time; a fixed number of them keeps the search linear.
MAX_PLANARITY_TESTS = 64


def planar_part(graph: Graph) -> Mask:
    """The branches of a large connected planar subgraph that spans every node.

    From a spanning tree, groups of branches join while the result stays planar, and a group that
    cannot is halved. Tests left over go to new attempts that start with the branches left out.
    """
    best = np.zeros(graph.ends.shape[1], dtype=bool)
    priority = np.zeros(len(best))
    tests = MAX_PLANARITY_TESTS
    while tests > 0 and (not best.any() or (~best).sum() > 1):
        kept = graph.heaviest_forest(priority)
        groups = deque([np.flatnonzero(~kept)])
        while groups and tests > 0:
            group, trial = groups.popleft(), kept.copy()
            trial[group] = True
            tests -= 1
            if nx.is_planar(nx.Graph(graph.ends[:, trial].T.tolist())):
                kept = trial
            elif len(group) > 1:
                groups += np.array_split(group, 2)
        priority += ~kept
        best = max(best, kept, key=np.sum)
    return best


def embed(graph: Graph) -> tuple[nx.PlanarEmbedding, Ints]:
    """Embed a connected planar graph with a node in the middle of each branch.

    The middle nodes keep parallel branches apart. Returns the embedding and their numbers.
    """
    middle = graph.size + np.arange(graph.ends.shape[1])
    halves = zip(graph.ends.ravel().tolist(), np.tile(middle, 2).tolist(), strict=True)
    is_planar, embedding = nx.check_planarity(nx.Graph(halves))
    if not is_planar:
        raise ValueError("the graph is not planar")
    return embedding, middle


def dual_graph(graph: Graph) -> Graph:
    """The faces, joined across each branch. The root face touches the root, as eq. 4 needs."""
    embedding, middle = embed(graph)
    face_of: dict[tuple[int, int], int] = {}
    faces = 0
    for start in [(ROOT, next(iter(embedding[ROOT]))), *embedding.edges]:
        if start not in face_of:
            border: set[tuple[int, int]] = set()
            embedding.traverse_face(*start, mark_half_edges=border)
            face_of |= dict.fromkeys(border, faces)
            faces += 1
    sides = [[face_of[half] for half in zip(end, middle, strict=True)] for end in graph.ends]
    return Graph(faces, np.array(sides))
