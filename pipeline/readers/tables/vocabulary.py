"""The quantities of node and branch tables, with their usual headings and units.

Patterns match a heading in lower case, without spacing and punctuation: `R (Ω/km)` is `rohmkm`.
"""

from collections.abc import Mapping
from typing import NamedTuple

from pipeline.readers.lookalikes import PERCENT
from pipeline.readers.table import Header


class Quantity(NamedTuple):
    usual: str  # a pattern for its headings, less the unit
    units: Mapping[str, float] = {"": 1}  # with their factors; a power in `pu` is times base_mva
    vague: str = "(?!)"  # headings that count only where there is no better one


KW = {"kw": 1, "mw": 1000, "pu": 1000, "w": 1e-3}
KVAR = {"kvar": 1, "mvar": 1000, "pu": 1000, "var": 1e-3}
KVA = {"kva": 1, "mva": 1000}
OHM = {"ohm": 1, "pu": 1, "ohm_per_km": 1, "mohm": 1e-3, "ohm_per_m": 1000}
OHM |= {"ohm_per_mi": 1 / 1.609344, "ohm_per_kft": 1 / 0.3048}
KM = {"km": 1, "m": 1e-3, "mi": 1.609344, "ft": 0.3048e-3, "kft": 0.3048}
PER_UNIT = {"pu": 1, "percent": PERCENT}
UNIT_SPELLINGS = {
    "a": "a|amps?|amperes?",
    "mi": "mi|miles?",
    "pu": "pu|perunit",
    "deg": "deg|degrees?",
    "ohm_per_km": "ohm(per)?km",
    "ohm_per_m": "ohm(per)?m",
    "ohm_per_mi": "ohm(per)?mi(le)?",
    "ohm_per_kft": "ohm(per)?(kft|1000ft)",
}

BUS = "(bus|node|knoten)"
NUMBER = "(no|nr|num|number|id|index)"
SERIAL = "(s|sl|sr|serial)(no|number)|sn"
_LINE = "(branch|line|br|section|edge|switch|tie|tieline|tieswitch)"
_IMPEDANCE = "(branch|line)?(impedances?|parameters?|data)?"
_VOLTAGE = "(vm?|u|voltage)"


def _end(words: str, short: str) -> str:
    return f"{BUS}?({words})(end)?{BUS}?{NUMBER}?|{short}"


def _load(letter: str, word: str) -> str:
    """Words in any order, as in `Real load power at receiving end`, or none before a unit."""
    telling = f"((max|maximum)?(loads?|demand)|power|{word}|{letter}[ldj]?)"
    other = f"({BUS}|nominal|peak|total|connected|at|the|receiving|end)"
    return f"({other}*{telling}({other}|{telling})*)?"


def _generation(letter: str, word: str) -> str:
    return f"{letter}g|{letter}?(gen|generation|generator)({word})?(power)?({letter}g?)?"


def _limit(bound: str) -> Quantity:
    return Quantity(f"{_VOLTAGE}{bound}|{bound}(imum)?{_VOLTAGE}", PER_UNIT)


# Each key is the name of a quantity in its first unit, and the others replace that ending.
AT_A_NODE = {  # which a branch table may give for its receiving nodes
    "p_kw": Quantity(_load("p", "active|real"), KW),
    "q_kvar": Quantity(_load("q", "reactive"), KVAR),
    "s_kva": Quantity(_load("s", "apparent"), KVA),
    "power_factor": Quantity("(load)?(powerfactor|pf|cos(phi|φ))"),
    "gen_kw": Quantity(_generation("p", "active|real"), KW),
    "gen_kvar": Quantity(_generation("q", "reactive"), KVAR),
    "shunt_kvar": Quantity("bs|qc|q?cap|(shunt)?capacitors?(bank)?|shunt", KVAR),
    "shunt_kw": Quantity("gs", KW),
    "base_kv": Quantity(f"(base|nominal)?{_VOLTAGE}?(base|n|nom|level)?", {"kv": 1, "v": 1e-3}),
}
NODE = {
    "node": Quantity(f"(load|gen)?{BUS}({NUMBER}|i)?|nodes|buses", vague=NUMBER),
    "node_name": Quantity(f"{BUS}?name"),
    "kind": Quantity(f"{BUS}(type|kind)", vague="type"),
    **AT_A_NODE,
    "v_set_pu": Quantity(f"vg|{_VOLTAGE}(set|setpoint|mag|magnitude)?", PER_UNIT),
    "v_set_deg": Quantity("(?!)", {"deg": 1}),
    "v_min_pu": _limit("min"),
    "v_max_pu": _limit("max"),
    "gen_min_kvar": Quantity("qg?min|minq", KVAR),
    "gen_max_kvar": Quantity("qg?max|maxq", KVAR),
    "running": Quantity("(gen)?status|inservice"),
    "profile": Quantity("(load|demand)?profile(name|id|type)?|(last)?profil"),
    "gen_profile": Quantity("(gen|generation|generator|pv)profile(name|id|type)?"),
    "x": Quantity("xcoord(inate)?"),
    "y": Quantity("ycoord(inate)?"),
}
BRANCH = {
    "branch": Quantity(f"{_LINE}{NUMBER}|line|br", vague=f"{NUMBER}|{SERIAL}"),
    "branch_name": Quantity(f"{_LINE}?name"),
    "from_node": Quantity(
        _end("from|sending|send|start|von", f"(f|fr|se?|source){BUS}|fb|{BUS}[1a]"),
        vague=f"source|{BUS}?i",
    ),
    "to_node": Quantity(
        _end(
            "to|receiving|recieving|receive|rec|recv|end|nach", f"(t|re?|target){BUS}|tb|{BUS}[2b]"
        ),
        vague=f"target|{BUS}?j",
    ),
    "r_ohm": Quantity(f"{_IMPEDANCE}(resistancer?|res|r(1|ij|line)?)", OHM),
    "x_ohm": Quantity(f"{_IMPEDANCE}(reactancex?|x(1|ij|line|l)?)", OHM),
    "length_km": Quantity("(line)?(length|len|l|distance|länge)", KM),
    "closed": Quantity(
        "(branch|line|br|switch|initial|normal)?(status|state)|(is|normally)closed|zustand",
        vague=f"{_LINE}?type|inservice",
    ),
    "open": Quantity("(is|normally)?open|(is)?tie(line|switch)?"),
    "switchable": Quantity("(is|has)switch|isswitchable"),
    "max_a": Quantity(
        "[is]?max|max(imum)?(i|s|current|(line)?capacity)|ampacity|ratedcurrent"
        "|(line|current|thermal)?(rating|capacity|limit)",
        {"a": 1, "ka": 1000, "mva": 1000, "kva": 1},
    ),
    "b_pu": Quantity("(?!)", {"pu": 1000}),
    "tap": Quantity("(?!)"),
    "shift_deg": Quantity("(?!)", {"deg": 1}),
    **AT_A_NODE,
}
QUANTITIES = {"node": NODE, "branch": BRANCH}

# Our own headings. Two tables with all the required ones are a network, whatever else there is.
PLAIN = {
    "node": Header(
        required=("node", "kind", "base_kv", "p_kw", "q_kvar"),
        optional=(
            *("shunt_kvar", "gen_kw", "gen_kvar", "v_set_pu", "v_min_pu", "v_max_pu", "x", "y"),
            *("profile", "gen_profile"),
        ),
        aliases={"bus": "node", "v_pu": "v_set_pu", "vm_pu": "v_set_pu"}
        | {"v_min": "v_min_pu", "v_max": "v_max_pu"}
        | {"load_profile": "profile", "generation_profile": "gen_profile"}
        | {"pv_profile": "gen_profile"},
    ),
    "branch": Header(
        required=("branch", "from_node", "to_node", "r_ohm", "x_ohm", "closed"),
        optional=("max_a", "switchable"),
        aliases={"from": "from_node", "to": "to_node"}
        | {"from_bus": "from_node", "to_bus": "to_node"},
    ),
}

# A table with one of these sets of headings is MATPOWER's, whose format fixes the units.
MATPOWER_MARKS = {
    "node": [{"busi", "pd", "qd"}, {"gs", "bs"}, {"genbus", "pg"}, {"pg", "qg", "mbase"}],
    "branch": [{"brr", "brx"}, {"fbus", "ratea"}, {"ratea", "rateb"}],
}
MATPOWER_NAMES = {
    "node": {"pd": "p_mw", "qd": "q_mvar", "gs": "shunt_mw", "bs": "shunt_mvar"}
    | {"vm": "v_set_pu", "va": "v_set_deg", "vg": "v_set_pu", "pg": "gen_mw", "qg": "gen_mvar"}
    | {"qmin": "gen_min_mvar", "qmax": "gen_max_mvar"},
    "branch": {"r": "r_pu", "brr": "r_pu", "x": "x_pu", "brx": "x_pu", "b": "b_pu", "brb": "b_pu"}
    | {"ratea": "max_mva", "tap": "tap", "ratio": "tap", "shift": "shift_deg"}
    | {"angle": "shift_deg"},
}
# Its columns that a power flow does not use.
MATPOWER_UNUSED = r"rate[bc]|ang(min|max)|p(min|max)|[pq]c[12].*|ramp.*|mu.*|lam[pq]|[pq][ft]"


def name_in(key: str, unit: str) -> str:
    """The NAME of `case.columns.NAME`: `p_kw` in `mw` is `p_mw`."""
    return f"{key.rpartition('_')[0]}_{unit}" if unit else key


NAMES = {
    role: {name_in(key, unit): (key, unit) for key in known for unit in known[key].units}
    for role, known in QUANTITIES.items()
}
