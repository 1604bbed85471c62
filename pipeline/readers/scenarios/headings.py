"""What the headings of a wide table mean: `Node 7 (kW)`, `Q_7`, `H0_pload`, `PV`."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import pandas as pd

from pipeline.network.dataset import Network, optional
from pipeline.readers.scenarios.parts import Parts
from pipeline.readers.sheets.sheet import Row
from pipeline.readers.table import as_text, squeeze

# Seconds in the unit of a column that counts the time.
COUNTS = {
    "h|hrs?|hours?|stunden?|hour(ofyear|oftheyear|ofday|index|ending)|hoy|he": 3600,
    "min|minutes?|minuten": 60,
    "s|sec|seconds?": 1,
    "days?|tag|dayofyear": 86_400,
}
_TIMES = (
    "(local|start|end|from|interval|period|utc)*"
    "(timestamp|datetime|datetimes|dateandtime|date|time|zeitstempel|datumzeit|datum|uhrzeit|zeit"
    "|snapshots?|timestep|step|index|period|interval|start|end|from|to|von|bis|t|ts|unnamed0"
    "|year|month|quarterhour|scenario)"
    "(local|start|end|utc|gmt|cet|cest|cetcest|mez|von|bis|from|to)*"
)
_COUNTS = "|".join(COUNTS)
TIME = re.compile(f"{_TIMES}(in)?(?P<unit>{_COUNTS})?|(?P<bare>{_COUNTS})")

KILO = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "var": 1e-3, "kvar": 1.0, "mvar": 1e3}
WORDS: dict[str, dict[str, object]] = {
    "k?w|mw|k?wh|mwh": {"part": "p"},
    "[km]?varh?": {"part": "q"},
    "%|percent": {"unit": "percent"},
    r"pu|p\.u\.?|factor|scale|scaling|multiplier": {"unit": "factor"},
    "p|active": {"part": "p"},
    "q|reactive": {"part": "q"},
    "pload|pd|pl": {"part": "p", "generates": False},
    "qload|qd|ql": {"part": "q", "generates": False},
    "pgen|pg": {"part": "p", "generates": True},
    "qgen|qg": {"part": "q", "generates": True},
    "loads?|demand|consumption|last": {"generates": False},
    "s?gen|generation|generator|pv|solar|wind|dg|der": {"generates": True},
    "node|bus|knoten": {"is_node": True},
    "profile|power|total|in|at|of": {},
}
_WORD, _GAP = "|".join(sorted("|".join(WORDS).split("|"), key=len)[::-1]), r"[\s_()\[\]/:,.-]"
_FIRST = re.compile(rf"(?i){_GAP}*({_WORD})(?:{_GAP}+|(?=\d)|$)(.*)")
_LAST = re.compile(rf"(?i)(.*?)(?:{_GAP}+|(?<=\d)|(?=%))({_WORD}){_GAP}*")


class Meaning(NamedTuple):
    """With neither a node nor a profile, a column is for the whole network."""

    node: int | None = None
    profile: str | None = None  # in lower case
    generates: bool | None = None
    part: str | None = None  # "p" or "q"
    unit: str | None = None
    is_node: bool = False  # the heading says so


class Headings:
    def __init__(self, network: Network, parts: Parts) -> None:
        ids = pd.Series(range(network.sizes["node"]), network.node.values)
        names = ids.set_axis(optional(network, "node_name"))
        self.nodes: dict[str, int] = {}
        for known in (names.rename(str.casefold), ids.rename(str.casefold), names, ids):
            self.nodes |= known[~known.index.duplicated(keep=False) & (known.index != "")].to_dict()
        self.profiles = set(parts["profile"].str.casefold()) - {""}
        self.meaning = cache(self._meaning)

    def score(self, row: Row) -> int:
        """How much a row looks like a header. Its time counts more than all else."""
        texts = [as_text(cell) for cell in row]
        known = {self.meaning(text) for text in texts} - {None}
        has_time = any(TIME.fullmatch(squeeze(text)) for text in texts)
        return len(known) + 1_000_000 * has_time + 500_000 * bool(known and not texts[0])

    def _meaning(self, heading: str) -> Meaning | None:
        """Take words from both ends until a profile, a node or nothing is left."""
        if not heading or heading.startswith("#") or len(heading) > 200:
            return None
        tried: list[tuple[str, dict]] = [(heading, {})]
        for text, said in tried:
            node = self.nodes.get(text, self.nodes.get(text.casefold()))
            if re.fullmatch(r"\d+(\.0)?", text) and node is None:
                node = self.nodes.get(str(int(float(text))))
            if text.casefold() in self.profiles and not said.get("is_node"):
                return Meaning(node, text.casefold(), **said)
            if node is not None:
                return Meaning(node, **said)
            if not text and said.keys() - {"is_node"} and "is_node" not in said:
                return Meaning(**said)
            tried += (shorter for shorter in _shortened(text, said) if shorter not in tried)
        return None


def is_unit(text: str) -> bool:
    return "unit" in _said(text.strip("()[] "))


def states_power(heading: str) -> bool:
    return any(_said(word).get("unit", "factor") != "factor" for word in re.split(_GAP, heading))


def _shortened(text: str, said: dict) -> Iterator[tuple[str, dict]]:
    first, last = _FIRST.fullmatch(text), _LAST.fullmatch(text)
    for word, rest in filter(None, (last and last.groups()[::-1], first and first.groups())):
        more = _said(word)
        if all(said.get(key, value) == value for key, value in more.items()):
            yield rest.strip("()[] "), said | more


def _said(word: str) -> dict:
    word = word.casefold()
    said = next((said for pattern, said in WORDS.items() if re.fullmatch(pattern, word)), {})
    return said | ({"unit": word} if word.removesuffix("h") in KILO else {})
