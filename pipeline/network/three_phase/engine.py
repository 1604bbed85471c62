"""The OpenDSS engine, through dss-python. Each `Engine` is a context of its own."""

import weakref
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Complexes
from pipeline.errors import PipelineError

HOLD_CONTROLS = "Set ControlMode=Off"
CONTROLS_HUNT = 485  # the engine's number for controls that do not settle


class EngineError(PipelineError):
    """The engine refused a command, in its own words."""


class Solution(NamedTuple):
    loss_kw: float
    volts: Complexes  # at each of the engine's nodes, from ground, which is node 0
    amperes: Complexes  # into each conductor of each terminal of each power-delivery element


class Engine:
    def __init__(self, script: Iterable[str] = ()) -> None:
        try:
            from dss import DSS, DSSException
        except ImportError:
            raise PipelineError(
                "OpenDSS models need the package dss-python. "
                'Install it with: pip install "reconfiguration-pipeline[opendss]"'
            ) from None
        self.dss: Any = DSS.NewContext()
        self.dss.AllowForms = self.dss.AllowChangeDir = self.dss.AllowDOScmd = False
        weakref.finalize(self, self.dss.ClearAll)  # dss-python never frees a context
        self.circuit, self._refusal = self.dss.ActiveCircuit, DSSException
        self.controls_hunt = False  # whether the last command ended with controls still acting
        self.run(*script)

    def run(self, *commands: str) -> None:
        for command in commands:
            self.controls_hunt = False
            try:
                self.dss.Text.Command = command
            except self._refusal as error:
                number, message = error.args
                if number != CONTROLS_HUNT:
                    raise EngineError(" ".join(message.split())) from None
                self.controls_hunt = True

    def node_names(self) -> list[str]:
        """As bus.number, in the order of a solution's voltages after ground."""
        return [name.lower() for name in self.circuit.YNodeOrder]

    def solve(self) -> Solution | None:
        """From no earlier solution, so that a state has one answer whatever came before it."""
        self.dss.YMatrix.SolutionInitialized = False
        try:
            self.run("Solve")
        except EngineError:  # a singular matrix
            return None
        return self.solution()

    def solution(self) -> Solution | None:
        """The present one; None if it has not converged."""
        circuit = self.circuit
        volts = np.append(0j, circuit.YNodeVarray.view(complex))
        if not (circuit.Solution.Converged and np.isfinite(volts).all()):
            return None
        amperes = circuit.PDElements.AllCurrents.view(complex)
        return Solution(float(circuit.Losses[0]) / 1000, volts, amperes)
