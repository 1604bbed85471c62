"""Which lines are switches, and the commands that operate each branch."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Mask
from pipeline.network.three_phase.circuit import Gear
from pipeline.network.three_phase.engine import Engine
from pipeline.readers.opendss.elements import Element, members, open_conductors, properties
from pipeline.readers.opendss.script import quoted


class Switches:
    """Read from a circuit that its controls have settled."""

    def __init__(self, engine: Engine, every_line: bool) -> None:
        circuit, lines = engine.circuit, properties(engine, "line")
        self.controls: dict[str, list[str]] = defaultdict(list)
        self.with_lock, self.told_to_open = set[str](), set[str]()
        for name, control in properties(engine, "swtcontrol").items():
            self.controls[switched := str(control.get("SwitchedObj")).lower()].append(name)
            if control.get("Lock"):
                self.with_lock.add(switched)
            if control.get("State", control.get("Action")) == "open":
                self.told_to_open.add(switched)
        self.marked = {name for name in lines if lines[name].get("Switch") or name in self.controls}
        self.names = set(lines) if every_line else self.marked
        disabled = self.names - {line.Name.lower() for line in members(engine, "line")}
        self.disabled = dict.fromkeys(sorted(disabled))
        self.open_in_file: dict[str, Mask] = {}
        for name in map(str.lower, circuit.PDElements.AllNames if circuit.PDElements.Count else []):
            circuit.SetActiveElement(name)
            is_open = open_conductors(circuit.ActiveCktElement) | (name in self.disabled)
            if is_open.any():
                self.open_in_file[name] = is_open

    def enabling(self) -> list[str]:
        """A disabled switch joins the circuit, open at both ends, so that it can close."""
        return [command for name in self.disabled for command in _enabling(name)]

    def opening(self) -> list[str]:
        return [command for name in self.disabled for command in _each("Open", name, (0, 1))]

    def closing(self) -> list[str]:
        """Of all that is open in the file."""
        opened = self.open_in_file.items()
        return [one for name, where in opened for one in _each("Close", name, range(len(where)))]

    def as_in_file(self, name: str) -> list[str]:
        is_open = self.open_in_file[name]
        whole = np.flatnonzero(is_open.all(1)).tolist()
        single = np.argwhere(is_open & ~is_open.all(1, keepdims=True)) + 1
        return [*_each("Open", name, whole), *(f"Open {quoted(name)} {t} {c}" for t, c in single)]

    def is_open(self, element: Element) -> Mask:
        """(terminal, conductor), in the file."""
        return self.open_in_file.get(element.name, np.zeros(element.numbers.shape, dtype=bool))

    def gear(self, element: Element, terminals: list[int], is_closed: bool) -> Gear:
        """A branch returns to the file's state as the file has it, and else moves all terminals."""
        name = element.name
        opening, closing = (_each(verb, name, terminals) for verb in ("Open", "Close"))
        if name in self.open_in_file:
            restoring = self.as_in_file(name)
            opening, closing = (opening, closing + restoring) if is_closed else (restoring, closing)
        enabling = _enabling(name) if name in self.disabled else []
        controls = map(quoted, self.controls.get(name, []))
        return Gear(tuple(opening), tuple(closing), tuple(enabling), tuple(controls))


def _enabling(name: str) -> list[str]:
    return [f"Edit {quoted(name)} Enabled=Yes"]


def _each(verb: str, name: str, terminals: Iterable[int]) -> list[str]:
    return [f"{verb} {quoted(name)} {1 + terminal}" for terminal in terminals]
