"""Sets of binaries of which exactly one is 1, and how to branch on them (Beale & Tomlin, 1970).

A branch *splits* a set between two neighbours, and keeps the members on one side.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Mask
from pipeline.milp.expressions import Matrix

WHOLE = 1e-6  # a member below this counts as 0
LEAST_DISTANCE = 1e-3  # between the effects of two sides, so that equal ones are split too


class Splits(NamedTuple):
    """The splits that cut a solution off."""

    last: Ints  # the last member of the first side
    owner: Ints  # its set
    shift: Floats  # (side kept, split): the share that must move, times its squared distance


@dataclass(frozen=True)
class OrderedSets:
    """The *effect* of a member is a vector. The further a split moves it, the more it gains."""

    column: Ints  # of each member, set by set and in order
    owner: Ints  # its set
    effect: Matrix  # from a solution to (coordinate, member): the effect times the member's value

    @cached_property
    def first(self) -> Ints:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def within(self, columns: Mask) -> "OrderedSets":
        """These columns must hold whole sets."""
        kept = columns[self.column]
        effect = self.effect[np.resize(kept, self.effect.shape[0])]
        return OrderedSets(
            self.column[kept], np.unique(self.owner[kept], return_inverse=True)[1], effect
        )

    def splits(self, x: Floats) -> Splits:
        owner, first, size = self.owner, self.first, len(self.owner)
        share = np.where(x[self.column] > WHOLE, x[self.column], 0)
        used = np.flatnonzero(share)
        is_split = owner[used[:-1]] == owner[used[1:]]
        before, after = used[:-1][is_split], used[1:][is_split]
        running = np.zeros((1 + self.effect.shape[0] // max(size, 1), size + 1))
        running[0, 1:], running[1:, 1:] = share, (self.effect @ x).reshape(len(running) - 1, size)
        running = running.cumsum(1)
        start, stop = first[owner[before]], np.r_[first[1:], size][owner[before]]
        left, right = running[:, after] - running[:, start], running[:, stop] - running[:, after]
        distance = np.linalg.norm(left[1:] / left[0] - right[1:] / right[0], axis=0)
        # The members at the ends of a set differ in kind, and are split off alone.
        last = np.select([before == start, after == stop - 1], [before, after - 1], -1)
        last = np.where(last < 0, (before + after - 1) // 2, last)
        shift = np.stack([right[0], left[0]]) * (distance + LEAST_DISTANCE) ** 2
        return Splits(last, owner[before], shift)

    def sides(self, allowed: Mask, last: int) -> tuple[Mask, Mask]:
        """The members that each side of a split allows."""
        is_other, is_first = self.owner != self.owner[last], np.arange(len(allowed)) <= last
        return allowed & (is_other | is_first), allowed & (is_other | ~is_first)

    def halfway(self, allowed: Mask) -> int | None:
        """A split of the set with most members left; None where no set has two."""
        counts = np.bincount(self.owner[allowed], minlength=1)
        members = np.flatnonzero(allowed & (self.owner == counts.argmax()))
        return int(members[len(members) // 2 - 1]) if len(members) > 1 else None


class Pseudocosts(NamedTuple):
    """What the splits of each set have gained so far, and for how much shift: (side kept, set)."""

    gain: Floats
    shift: Floats

    def after(self, side: int, owner: int, shift: float, gain: float) -> "Pseudocosts":
        learnt = Pseudocosts(self.gain.copy(), self.shift.copy())
        learnt.gain[side, owner] += gain
        learnt.shift[side, owner] += shift
        return learnt

    def gains(self, splits: Splits) -> Floats:
        """A set without a record counts as the average one."""
        gain, shift = self.gain[:, splits.owner], self.shift[:, splits.owner]
        overall = _rate(self.gain.sum(), self.shift.sum(), 1.0)
        of_set = _rate(gain.sum(0), shift.sum(0), overall)
        return splits.shift * (of_set + _rate(gain, shift, of_set)) / 2


def _rate(gain: Floats, shift: Floats, otherwise: Floats | float) -> Floats:
    return (gain + 1e-9 * otherwise) / (shift + 1e-9)
