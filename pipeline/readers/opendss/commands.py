"""Which of the engine's commands, options and properties a script may use.

What is not listed as safe never reaches the engine.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from pipeline.network.three_phase.engine import Engine, EngineError


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Commands that define or solve a circuit, and take no property and no file.
PLAIN = _words("""
    select enable disable open close reset clear clearall init buildy makebuslist reprocessbuses
    calcvoltagebases setkvbase setloadandgenkv allocateloads reconductor remove setbusxy
    interpolate rotate
""")
# Commands that only look at a circuit, or write it down.
REPORTS = _words("""
    show plot export save dump help about ? get quit panel fileedit formedit alignfile top
    visualize summary totals sample voltages currents powers seqvoltages seqcurrents seqpowers
    losses phaselosses cktlosses puvoltages totalpowers classes userclasses zsc zsc10 zsc012
    zscrefresh ysc varvalues varnames variable vdiff nodediff nodelist di_plot comparecases
    yearlycurves closedi addbusmarker clearbusmarkers uuids cvrtloadshapes pstcalc relcalc cleanup
    calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads exportvviolations
    allpceatbus allpdeatbus giscoords comhelp _showcontrolqueue wait
""")
# The options of `set` and `solve` that bear on a snapshot. The others concern files, plots, meters
# and other kinds of study.
OPTIONS = _words("""
    type class element object terminal bus circuit hour sec time year stepsize h frequency
    basefrequency defaultbasefrequency tolerance maxiterations miniterations algorithm controlmode
    maxcontroliter loadmodel loadmult genmult %growth ldcurve defaultdaily defaultyearly
    loadshapeclass pricesignal pricecurve allocationfactors cfactors numallociterations
    allowduplicates zonelock voltagebases cktmodel earthmodel longlinecorrection neglectloady
    %normal normvminpu normvmaxpu emergvminpu emergvmaxpu
""")
LIBRARIES = _words("usermodel shaftmodel dynadll")
DATA_FILES = _words("csvfile sngfile dblfile pqcsvfile")
ARRAY_FILES = _words("file sngfile dblfile")  # as in mult=(file=day.csv)
# The classes with an `action` that can write, and the first letters of their actions that do not.
SAFE_ACTIONS = {"loadshape": "n", "tshape": "", "priceshape": "", "monitor": "", "energymeter": "a"}
GUARDED = LIBRARIES | DATA_FILES | {"debugtrace", "action"}


def is_safe_action(kind: str, action: str) -> bool:
    return kind not in SAFE_ACTIONS or action[0].lower() in SAFE_ACTIONS[kind]


def spelled_out(word: str, names: Sequence[str]) -> str | None:
    """The name that the engine takes a word for: itself, or else the first that it begins."""
    word = word.lower()
    return word if word in names else next((name for name in names if name.startswith(word)), None)


@cache
def command_names() -> list[str]:
    executive = Engine().dss.Executive
    return [executive.Command(1 + at).lower() for at in range(executive.NumCommands)]


@cache
def option_names() -> list[str]:
    executive = Engine().dss.Executive
    return [executive.Option(1 + at).lower() for at in range(executive.NumOptions)]


@cache
def guarded_properties(kind: str) -> list[str]:
    """All properties of a class, in order, if one of them needs care. Otherwise none."""
    engine = Engine(["New Circuit.scratch"])
    if kind not in map(str.lower, engine.dss.Classes):
        return []
    with suppress(EngineError):  # a control misses its element, but exists
        engine.run(f"New {kind}.scratch")
    engine.dss.SetActiveClass(kind)
    engine.dss.ActiveClass.Name = "scratch"
    names = [name.lower() for name in engine.circuit.ActiveDSSElement.AllPropertyNames]
    return names if GUARDED.intersection(names) else []
