"""The dual graph over a plane drawing: a node in each face, and a curve across each branch.

The curves are the field lines of a potential that is 0 on the branches and 1 at the faces' nodes,
so they meet branches squarely, bend round corners, and cross neither each other nor a branch.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from pipeline.arrays import Complexes, Floats, Ints, Mask
from pipeline.network.graph import Graph

CELLS = 100_000  # of the raster on which the potential is solved
MARGIN = 0.3  # by which the frame exceeds the drawing: room for the curves of the outer face
FAN = 3.5  # how far those curves are then spread
SMOOTHING = 2.0  # cells
LIFT = 2.0  # cells from a branch's middle to where its curves start


@dataclass(frozen=True)
class DualLines:
    nodes: Complexes  # one a face
    curves: list[Complexes]  # one a branch between two different faces, from its right to its left

    @classmethod
    def of(cls, lines: Complexes, faces: Graph) -> "DualLines":
        """`faces.ends[0]` lies to the right of each line, and `faces.ends[1]` to its left."""
        centre, radii = _frame(lines)
        cell = np.sqrt(4 * radii.real * radii.imag / CELLS)
        shape = (int(2 * radii.real / cell) + 1, int(2 * radii.imag / cell) + 1)
        origin = centre - radii
        lines = (lines - origin) / cell

        walls = _walls(lines, shape)
        normal = np.exp(1j * np.angle(lines[:, 2] - lines[:, 0])) * np.array([[-1j], [1j]])
        starts = lines[:, 1] + LIFT * normal
        nodes = _centres(walls, starts, faces)
        parts = faces.ends[0] != faces.ends[1]
        paths = _climb(_potential(walls, nodes), starts[:, parts], nodes[faces.ends[:, parts]])
        paths = _fanned(paths * cell + origin, centre, radii)
        curves = np.vstack([paths[::-1, 0], paths[:, 1]]).T
        return cls(nodes * cell + origin, list(curves))


def _frame(lines: Complexes) -> tuple[complex, complex]:
    """The centre and the radii of an ellipse around the drawing."""
    x, y = lines.real, lines.imag
    centre = complex(x.min() + x.max(), y.min() + y.max()) / 2
    width, height = np.maximum([np.ptp(x), np.ptp(y)], max(np.ptp(x), np.ptp(y)) / 2)
    reach = np.hypot((x - centre.real) / width, (y - centre.imag) / height).max()
    return centre, complex(width, height) * reach * (1 + MARGIN)


def _cells(points: Complexes) -> tuple[Ints, Ints]:
    return np.rint(points.real).astype(int), np.rint(points.imag).astype(int)


def _walls(lines: Complexes, shape: tuple[int, int]) -> Mask:
    along = np.diff(lines)
    samples = np.linspace(0, 1, 3 * int(abs(along).max()) + 2)[:, None, None]
    walls = np.zeros(shape, dtype=bool)
    walls[_cells(lines[:, :2] + samples * along)] = True
    return walls


def _centres(walls: Mask, starts: Complexes, faces: Graph) -> Complexes:
    """The middle of each face's widest part; for the outer face, the top of the frame."""
    regions = ndimage.label(~walls)[0]
    room = ndimage.distance_transform_edt(~walls)
    beside = regions[_cells(starts)]
    centres = np.zeros(faces.size, dtype=complex)
    for face in range(faces.size):
        region = np.bincount(beside[faces.ends == face]).argmax()
        inside = room * (regions == region)
        cells = np.argwhere(inside >= 0.85 * inside.max()) @ [1, 1j]
        centres[face] = cells[abs(cells - cells.mean()).argmin()]
        if region == regions[0, 0]:
            centres[face] = complex(len(walls) // 2, walls.shape[1] - 3)
    return centres


def _potential(walls: Mask, nodes: Complexes) -> Floats:
    """Laplace's equation by finite differences. No field line leaves through the frame."""
    x, y = (np.linspace(-1, 1, size) for size in walls.shape)
    inside = np.hypot(x[:, None], y) <= 1
    links = sparse.kronsum(*(sparse.eye_array(len(axis), k=1) for axis in (y, x)))
    links = sparse.csr_array((links + links.T) * inside.ravel())
    laplacian = sparse.csr_array(sparse.diags_array(links.sum(1)) - links)
    potential = np.zeros(walls.shape)
    potential[_cells(nodes)] = 1
    free = inside & ~walls & (potential == 0)
    rows = laplacian[free.ravel()]
    potential[free] = spsolve(rows[:, free.ravel()], -rows @ potential.ravel(), "MMD_AT_PLUS_A")
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    return potential[*nearest]


def _climb(potential: Floats, starts: Complexes, goals: Complexes) -> Complexes:
    """Walk uphill from each start, a cell a step, until its goal is near."""
    across, up = np.gradient(potential)
    slope, path = across + 1j * up, [starts]
    for _ in range(2 * sum(potential.shape)):
        here = path[-1]
        arrived = abs(here - goals) < 3
        if arrived.all():
            break
        uphill = ndimage.map_coordinates(slope, [here.real, here.imag], order=1, mode="nearest")
        path.append(np.where(arrived, goals, here + np.exp(1j * np.angle(uphill))))
    smooth = ndimage.gaussian_filter1d(np.array(path), SMOOTHING, axis=0, mode="nearest")
    return np.array([starts, *smooth, goals])


def _fanned(paths: Complexes, centre: complex, radii: complex) -> Complexes:
    """Part the curves along the frame: the further round one starts, the wider it swings."""
    offset = paths - centre
    on_disc = offset.real / radii.real + 1j * offset.imag / radii.imag
    beyond = np.maximum(abs(on_disc) * (1 + MARGIN) - 1, 0)
    from_top = np.maximum(abs(np.angle(on_disc / 1j)) / np.pi - 0.01, 0)
    start = np.take_along_axis(from_top, (beyond > 0).argmax(0)[None], axis=0)
    offset = offset * (1 + FAN * beyond**2 * start**2 * np.tanh(3 * from_top))
    # The raster's steps show along the frame, and there is room there to iron them out.
    ironed = ndimage.gaussian_filter1d(offset, 6 * SMOOTHING, axis=0, mode="nearest")
    share = np.minimum(2 * beyond / MARGIN, 1) * np.minimum(10 * from_top, 1)
    return centre + offset + share * (ironed - offset)
