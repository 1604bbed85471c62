"""What a piece's own load costs it in voltage, on whichever path that load comes from a source.

The hull alone lets a piece that is partly on draw much at a high voltage. That hardly matters to
the loss, but where the lowest voltage decides, it leaves no bound at all.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Floats, Ints
from pipeline.milp.expressions import Matrix
from pipeline.models.hull.bounds import MARGIN, Steps
from pipeline.models.hull.chains import Chains
from pipeline.models.hull.inputs import Inputs

MOST_PATHS = 6  # kept for each through piece; further ones are merged into the last
MOST_VISITS = 200  # for each through piece, on average; after these there are no rows


class Path(NamedTuple):
    """At its end, |V|² ≤ v − per_p · P − per_q · Q, for any further load P + jQ there."""

    v: float
    per_p: float
    per_q: float

    def covers(self, other: "Path") -> bool:
        return self.v >= other.v and self.per_p <= other.per_p and self.per_q <= other.per_q


def define_path_drop(inputs: Inputs, steps: list[Steps]) -> None:
    """path_drop: z·v + per_p · P + per_q · Q ≤ z · (the most that any path allows)"""
    blocks = [_rows(inputs, scenario, each) for scenario, each in enumerate(steps)]
    rows = sparse.vstack(blocks, format="csr")
    inputs.lp.constrain("path_drop", rows, "<=", path=rows.shape[0])


def _rows(inputs: Inputs, scenario: int, steps: Steps) -> Matrix:
    chains = inputs.chains
    v_low = inputs.bounds.v_low[0, scenario]
    into = _paths(chains, steps, inputs.v_high[0, scenario], v_low)
    found = []
    for piece in chains.through[~chains.is_anchor[chains.junction[chains.through]]] if into else []:
        paths = [path for before in _before(chains, int(piece)) for path in into[before]]
        floor = v_low[chains.junction[piece]]
        for slope in _best(paths) or [Path(floor, 0, 0)]:
            reach = [max(path.v, floor + (path.v - floor) * _ratio(slope, path)) for path in paths]
            found.append((piece, max(reach, default=0) + MARGIN, slope.per_p, slope.per_q))
    found = [row for row in found if np.isfinite(row[1])]
    pieces, most, *slopes = np.array(found).reshape(-1, 4).T
    at, each = pieces.astype(int), np.arange(len(found))
    own = (steps.surely[:, at] * slopes).sum(0)
    return inputs.lp.terms(
        len(found),
        (each, inputs.on[at], inputs.v_high[0, scenario, at] + own - most),
        (each, inputs.sag[0, scenario, at], -1),
        (each, inputs.flow[:, scenario, at], slopes),
    )


def _ratio(slope: Path, path: Path) -> float:
    pairs = zip(slope[1:], path[1:], strict=True)
    return max((ours / its if its else np.inf for ours, its in pairs if ours), default=0)


def _before(chains: Chains, piece: int) -> Ints:
    """The through pieces that can feed this one, by their place among them."""
    through = chains.through
    feeds = chains.outlet[through] == chains.junction[piece]
    feeds &= ~chains.is_anchor[chains.junction[piece]]  # paths start there
    return np.flatnonzero(feeds & (chains.junction[through] != chains.outlet[piece]))


def _paths(chains: Chains, steps: Steps, v_high: Floats, v_low: Floats) -> list[list[Path]]:
    """For each through piece, paths that cover all that end with it and keep the lowest voltage."""
    through = chains.through
    before = [_before(chains, piece) for piece in through.tolist()]
    after: list[list[int]] = [[] for _ in through]
    for step, earlier in enumerate(before):
        for other in earlier:
            after[other].append(step)
    into: list[list[Path]] = [[] for _ in through]
    first = np.flatnonzero(chains.is_anchor[chains.junction[through]])
    pending = deque((step, Path(v_high[through[step]], 0, 0)) for step in first.tolist())
    for _ in range(MOST_VISITS * len(through) + 1):
        if not pending:
            return into
        step, path = pending.popleft()
        gain, (p, q), own = steps.gain[step], steps.adds[:, step], steps.per_power[:, step]
        v = gain * (path.v - path.per_p * p - path.per_q * q) - steps.drop[step]
        per_p, per_q = (gain * np.array(path[1:]) + own) * steps.only_draws[:, step]
        path, known = Path(v, per_p, per_q), into[step]
        if v >= v_low[chains.outlet[through[step]]] and not any(one.covers(path) for one in known):
            into[step] = _best([*known, path])
            pending += [
                (later, one) for one in into[step] if one not in known for later in after[step]
            ]
    return []


def _best(paths: list[Path]) -> list[Path]:
    """A few paths that cover these."""
    kept: list[Path] = []
    for path in sorted(paths, key=lambda path: (-path.v, path)):
        if not any(one.covers(path) for one in kept):
            kept.append(path)
    if rest := kept[MOST_PATHS - 1 :]:
        kept[MOST_PATHS - 1 :] = [Path(rest[0].v, *np.min(rest, axis=0)[1:])]
    return kept
