"""Where to draw each node. Points are complex numbers, with the imaginary axis pointing north."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

from pipeline.arrays import Complexes, Ints, Mask
from pipeline.network.dataset import Network, branch_ends
from pipeline.network.graph import Graph
from pipeline.network.tree import Forest, subtree_stops

MAX_STRESS_NODES = 700  # stress takes quadratic time; larger networks stay a radial tree
STRESS_STEPS = 120
MAX_STARTS = 12  # of the relaxation; fewer as the network grows
MAX_DEGREES = 5.0  # coordinates that span more are not taken for longitude and latitude


def positions(network: Network, closed: Mask) -> Complexes:
    """The network's own coordinates where it has them, and a schematic for the other nodes."""
    given = network.x.values + 1j * network.y.values
    known = np.isfinite(given)
    has_map = len(np.unique(given[known])) > 1
    if has_map and known.all():
        return _projected(given)
    graph = Graph(len(given), branch_ends(network))
    points = schematic(graph, np.flatnonzero(network.is_source.values), closed)
    return _pinned(graph, points, known, _projected(given[known])) if has_map else points


def schematic(graph: Graph, sources: Ints, closed: Mask) -> Complexes:
    """A radial tree of the closed branches; on a small network, relaxed so that ties are short."""
    hub = np.stack([np.full(len(sources), graph.size), sources])
    joined = Graph(graph.size + 1, np.hstack([hub, graph.ends]))
    tree = joined.heaviest_forest(np.append(np.full(len(sources), 2.0), closed))
    points = _radial(Graph(joined.size, joined.ends[:, tree]), graph.size)
    if graph.size > MAX_STRESS_NODES:
        return points[:-1]
    # Branches at a busy node are longer. The hub only keeps separate networks near each other.
    lengths = np.cbrt(np.bincount(joined.ends.ravel())[joined.ends].prod(0))
    lengths[: len(sources)] = np.sqrt(graph.size)
    random = np.random.default_rng(0)

    def attempt(shake: float) -> Complexes:
        links = np.full((joined.size, joined.size), np.inf)
        links[*joined.ends] = lengths * random.uniform(1, 1 + shake, len(lengths))
        distance = csgraph.shortest_path(links, "D", directed=False)[:-1, :-1]
        noise = random.normal(size=(graph.size, 2)) @ [1, 1j]
        return _least_stress(points[:-1] + shake * points.std() * noise, distance)

    starts = min((MAX_STRESS_NODES // graph.size) ** 2, MAX_STARTS)
    layouts = map(attempt, np.linspace(0.01, 1.5, starts))
    return level(min(layouts, key=lambda layout: crossings(*layout[graph.ends])))


def crossings(tails: Complexes, heads: Complexes) -> int:
    """How many pairs of these segments cross."""
    along = (heads - tails).conj()[:, None]
    sides = [((end - tails[:, None]) * along).imag for end in (tails, heads)]
    straddles = sides[0] * sides[1] < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def level(points: Complexes) -> Complexes:
    """Centre the points, and turn their long axis to the horizontal."""
    points = points - points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))


def _links(graph: Graph) -> sparse.csr_array:
    links = sparse.csr_array(
        (np.ones(graph.ends.shape[1]), tuple(graph.ends)), (graph.size, graph.size)
    )
    return links + links.T


def _radial(tree: Graph, root: int) -> Complexes:
    """Each subtree gets a wedge by its number of nodes, and each level a ring."""
    order, parent = csgraph.depth_first_order(_links(tree), root)
    entry = np.argsort(order)
    forest = Forest(subtree_stops([-1, *entry[parent[order[1:]]].tolist()]))
    depth = forest.above(np.ones(tree.size)) - 1
    angle = np.pi * (np.arange(tree.size) + forest.stop) / tree.size
    radius = np.sqrt((depth - ((depth == 1).sum() == 1)).clip(0) * depth.max())
    return (radius * np.exp(1j * angle))[entry]


def _least_stress(points: Complexes, distance: np.ndarray) -> Complexes:
    """Stress majorisation: distances on the page approach distances in the graph."""
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    inverse = linalg.inv(np.diag(weight.sum(1)) - weight + 1 / len(points))
    wanted, xy = weight * distance, np.stack([points.real, points.imag])
    for _ in range(STRESS_STEPS):
        pull = wanted / (cdist(xy.T, xy.T) + 1e-9)
        # On a busy machine, the threads behind `@` make products this small many times slower.
        xy = np.einsum("ij,kj->ki", inverse, pull.sum(1) * xy - np.einsum("ij,kj->ki", pull, xy))
    return xy[0] + 1j * xy[1]


def _projected(points: Complexes) -> Complexes:
    """Longitude and latitude become a local map; other coordinates stay as they are."""
    x, y = points.real, points.imag
    span = max(np.ptp(x), np.ptp(y))
    is_geographic = (
        abs(x).max() <= 180 and span < min(MAX_DEGREES, abs(y).min()) < abs(y).max() < 85
    )
    return x * np.cos(np.radians(y.mean())) + 1j * y if is_geographic else points


def _pinned(graph: Graph, sketch: Complexes, known: Mask, given: Complexes) -> Complexes:
    """Move the known nodes into place; the others follow, and keep the sketch's local shape."""
    sketch = (sketch - sketch[known].mean()) * given.std() / max(sketch[known].std(), 1)
    turn = np.angle(np.vdot(sketch[known], given))
    points = sketch * np.exp(1j * turn) + given.mean()
    # The small diagonal holds a separate network that has no coordinates at all.
    stiffness = csgraph.laplacian(_links(graph)) + 1e-9 * sparse.eye_array(graph.size)
    rows = sparse.csr_array(stiffness, dtype=complex)[~known]
    points[~known] -= spsolve(rows[:, ~known], rows[:, known] @ (given - points[known]))
    points[known] = given
    return points
