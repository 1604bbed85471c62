"""Elements as branches between buses, and their conductors between phases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.arrays import Complexes, Ints, Mask
from pipeline.network.three_phase.wiring import PHASES
from pipeline.readers.opendss.elements import TRANSFORMERS, Element


@dataclass(frozen=True)
class Branch:
    """An element from its first bus to one other. A centre tap has two terminals on that."""

    element: Element
    far: list[int]  # the terminals
    is_open: Mask  # (terminal, conductor), in the file
    is_only: bool  # of its element

    @classmethod
    def all_of(cls, element: Element, is_open: Mask) -> list["Branch"]:
        first, *others = element.buses
        on_phase = np.asarray(element.on_phase.any(1))
        if element.kind in ("capacitor", "reactor") and element.phases > 1:
            on_phase &= np.ptp(element.numbers, axis=1) > 0  # a star point is no bus to supply
        far = [bus for at, bus in enumerate(others, 1) if bus != first and on_phase[[0, at]].all()]
        buses = list(dict.fromkeys(far))
        terminals = [[at for at, one in enumerate(element.buses) if one == bus] for bus in buses]
        return [cls(element, own, is_open, len(buses) == 1) for own in terminals]

    @property
    def id(self) -> str:
        """A line goes by its bare name."""
        name = self.element.name.removeprefix("line.")
        return name if self.is_only else f"{name}:{1 + self.far[0]}"

    @property
    def buses(self) -> tuple[str, str]:
        return self.element.buses[0], self.element.buses[self.far[0]]

    @property
    def terminals(self) -> list[int]:
        """Those that open it."""
        return [0] * self.is_only + self.far

    @property
    def is_transformer(self) -> bool:
        return self.element.kind in TRANSFORMERS

    @cached_property
    def broken(self) -> Mask:
        """The phases that the file opens at some terminal."""
        return np.asarray(self.is_open[[0, *self.far], : self.element.phases].any(0))

    @property
    def is_closed(self) -> bool:
        return not self.broken.all()

    @property
    def is_partly_open(self) -> bool:
        return self.is_closed and bool(self.broken.any())

    @property
    def spans_phases(self) -> bool:
        """Whether it is a single-phase transformer with a winding between two phases."""
        is_single = self.is_transformer and self.element.phases == 1
        return is_single and bool(self.element.on_phase.all(1).any())

    def links(self, is_reversed: bool) -> Ints:
        """(2, link): flat positions in the element of the pairs of phases that it joins.

        The second is on the far bus, or on the first where power flows the other way. Each phase
        on the receiving side of a single-phase transformer hangs on one of the other side.
        """
        element, width = self.element, self.element.numbers.shape[1]
        pairs, on_phase = [], element.on_phase
        for terminal in self.far:
            sides = [terminal, 0] if is_reversed else [0, terminal]
            if self.is_transformer and element.phases == 1:
                giving, taking = (np.flatnonzero(on_phase[side]) for side in sides)
                giving = np.resize(giving, len(taking))
            else:
                is_whole = ~(self.broken & self.is_closed)
                giving = taking = np.flatnonzero(
                    on_phase[sides, : element.phases].all(0) & is_whole
                )
            pairs.append(np.stack([giving, taking]) + width * np.array(sides)[:, None])
        return np.hstack(pairs)

    def impedance(self, links: Ints) -> Complexes:
        """Ω between these links, seen from their second ends."""
        size = self.element.numbers.size
        admittance, width = self.element.admittance.reshape(size, size), self.is_open.shape[1]
        if self.is_transformer:
            return np.linalg.pinv(admittance[np.ix_(links[1], links[1])], 1e-5).astype(complex)
        return np.linalg.pinv(-admittance[:width, width:]).astype(complex)[np.ix_(*links % width)]

    def currents(self) -> Ints:
        """(phase, 2): where the engine has the current into each end, or −1."""
        element, found = self.element, np.full((len(PHASES), 2), -1)
        for end, terminal in [(0, 0), *((1, one) for one in self.far)]:
            on_phase = element.on_phase[terminal]
            found[element.numbers[terminal, on_phase] - 1, end] = element.currents[
                terminal, on_phase
            ]
        return found
