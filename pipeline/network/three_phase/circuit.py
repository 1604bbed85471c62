"""A compiled OpenDSS model, as a network carries it in its variable `circuit`."""

import hashlib
import threading
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Complexes, Floats, Ints, Mask
from pipeline.network.dataset import BRANCH_VARIABLES, NODE_VARIABLES, Network
from pipeline.network.grid import Grid
from pipeline.network.three_phase.engine import Engine, Solution
from pipeline.network.three_phase.wiring import Wiring

# What may change in a network without the engine's knowledge.
FREE_VARIABLES = {"closed", "switchable", "v_min_pu", "v_max_pu", "max_a", "from_max_a", "x", "y"}


class Gear(NamedTuple):
    """The commands that operate a branch."""

    opening: tuple[str, ...]
    closing: tuple[str, ...]
    enabling: tuple[str, ...] = ()  # of a line that the file disables
    controls: tuple[str, ...] = ()  # its switch controls


class Probes(NamedTuple):
    """Where the engine's arrays hold each quantity. An absent node is 0, and a current −1."""

    node: Ints  # (phase, bus)
    meters: sparse.csr_array  # (point, node): the voltages that the limits apply to
    base_volts: Floats  # (bus), to ground
    at_ends: Ints  # (phase, 2, branch): currents
    of_conductor: Ints  # the current at its second end
    current_node: Ints  # for each current, its node …
    current_branch: Ints  # … and the branch whose loss it counts towards, or −1


@dataclass(eq=False, repr=False)
class Circuit:
    settling: tuple[str, ...]  # the checked script, and a solution with the controls acting
    holding: tuple[str, ...]  # then these hold the controls, and let every switch operate
    closed: Mask  # in the file
    gear: list[Gear]
    node_names: list[str]  # of the engine's nodes after ground, as bus.number
    wiring: Wiring
    probes: Probes
    has_controls: bool
    data_digest: str  # of the network as it was read
    engine: Engine | None = None  # started when first needed, and in the state `_present`

    def __post_init__(self) -> None:
        self._present, self._lock = self.closed.copy(), threading.Lock()

    def __repr__(self) -> str:
        """The same for the same model, as a case's hash rests on it."""
        script = "\n".join(self.settling).encode(errors="replace")
        return f"Circuit({hashlib.sha256(script).hexdigest()[:16]})"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts an engine of its own."""
        return Circuit, tuple(getattr(self, key.name) for key in fields(self)[:-1])

    def grid(self, balanced: Grid) -> Grid:
        from pipeline.network.three_phase.grid import PhaseGrid

        return PhaseGrid.around(balanced, self)

    def solve(self, closed: Mask) -> Solution | None:
        """With taps and capacitors held."""
        with self._lock:
            self.engine = self.engine or Engine((*self.settling, *self.holding))
            for branch in np.flatnonzero(closed != self._present).tolist():
                gear = self.gear[branch]
                self.engine.run(*gear.closing if closed[branch] else gear.opening)
                self._present[branch] = closed[branch]
            return self.engine.solve()

    def switching(self, closed: Mask) -> list[str]:
        """The commands that take the user's own model to this state, and keep it there."""
        commands: list[str] = []
        for branch in np.flatnonzero(closed != self.closed).tolist():
            gear, to = self.gear[branch], "Close" if closed[branch] else "Open"
            setting = f"Lock=No Normal={to} State={to} Action={to}"
            commands += [f"Edit {control} {setting}" for control in gear.controls]
            commands += [*gear.enabling, *gear.closing] if closed[branch] else gear.opening
        return commands

    @cached_property
    def initial(self) -> Solution | None:
        return self.solve(self.closed)

    def phasors(self, volts: Complexes) -> Complexes:
        """Per unit, to each bus's neutral: (phase, bus)."""
        return (self.probes.meters @ volts).reshape(self.probes.node.shape) / self.probes.base_volts


def data_digest(network: Network) -> str:
    """Of the variables that only mirror the engine's model."""
    names = ["node", "branch", *sorted({*NODE_VARIABLES, *BRANCH_VARIABLES} - FREE_VARIABLES)]
    data = repr([network[name].values.tolist() for name in names])
    return hashlib.sha256(data.encode(errors="replace")).hexdigest()
