"""What a file leaves out, and the user gives as `case.*` settings. None of it is ever ignored."""

import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from pipeline.errors import PipelineError
from pipeline.network.checks import listing, refuse

NOMINAL_KV = 1.0  # for a network in per unit, whose losses do not depend on it


@dataclass(frozen=True)
class Given:
    base_kv: float | None = None
    base_mva: float | None = None
    source: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    switchable: str | None = None

    def __post_init__(self) -> None:
        for key in ("base_kv", "base_mva"):
            value = getattr(self, key)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise PipelineError(f"case.{key} is {value!r}. Give a number above zero.")
        if not isinstance(self.columns, Mapping):
            raise PipelineError("Give columns as a mapping, such as {'p_kw': 'Wirklast'}.")

    def refuse_any(self, origin: str, *keys: str) -> None:
        """Refuse these settings, or all, where a format has no use for them."""
        refuse(
            f"case.{key} has no effect on {origin}. Remove the setting."
            for key in keys or vars(self)
            if getattr(self, key)
        )

    def check(self, key: str, stated: object, origin: str) -> None:
        """Refuse a base that differs from what the file states."""
        value, values = getattr(self, key), np.unique(np.asarray(stated, dtype=float))
        if value and not np.allclose(values, value, rtol=1e-4):
            shown = listing(f"{one:g}" for one in values)
            raise PipelineError(
                f"case.{key}={value:g} contradicts {origin}, which gives {shown}. "
                "Remove the setting, or correct one of them."
            )

    def voltages(
        self, stated: pd.Series, is_missing: pd.Series, origin: str
    ) -> tuple[pd.Series, list[str]]:
        """Each node's base voltage, and a note if it is not a real one."""
        if not is_missing.any():
            self.check("base_kv", stated, origin)
        elif self.base_kv:
            return stated.mask(is_missing, self.base_kv), []
        elif is_missing.all():
            return stated.mask(is_missing, NOMINAL_KV), [
                f"{origin} gives no voltage, so {NOMINAL_KV:g} kV stands in. Losses, per-unit "
                "voltages and loadings are right; amperes and ohms are not real until you add "
                "case.base_kv=KV."
            ]
        return stated, []

    def sources(self, ids: pd.Series, stated: pd.Series, origin: str) -> pd.Series:
        """Which nodes are sources."""
        if not self.source:
            return stated
        if unknown := sorted(set(self.source) - set(ids)):
            raise PipelineError(
                f"case.source: {origin} has no node {listing(unknown)}. "
                f"Its nodes are {listing(ids)}."
            )
        named = ids.isin(self.source)
        if stated.any() and (named != stated).any():
            raise PipelineError(
                f"case.source=[{','.join(self.source)}] contradicts {origin}, whose sources are "
                f"{listing(ids[stated])}. Remove the setting, or correct one of them."
            )
        return named


def column_setting(name: str, heading: str) -> str:
    """As it is typed in a shell. Headings match without the marks that Hydra would read."""
    return shlex.quote(f"case.columns.{name}=" + " ".join(re.split(r"""[\s,'"$\\]+""", heading)))
