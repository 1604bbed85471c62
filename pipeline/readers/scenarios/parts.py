"""The *parts* of a network's load and generation: what follows one column of a time series.

A part is an element of a pandapower net that names a profile, or the rest of a node's load or
generation. Its P and its Q are each a column's values times a gain.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pipeline.arrays import Complexes, Floats, Mask, sum_at
from pipeline.network.checks import listing
from pipeline.network.dataset import LEVEL_VARIABLES, OWN_SHARES, Network, optional
from pipeline.readers.scenarios.size import check_cells
from pipeline.readers.scenarios.timeline import Timeline, span

# A row has `node` (a position), `profile`, `table`, these kVA, and the keys of CONSTANT.
AMOUNTS = ["load_kva", "gen_kva", *OWN_SHARES]
CONSTANT = {"p_column": -1, "p_gain": 1.0, "q_column": -1, "q_gain": 1.0}
Parts: TypeAlias = pd.DataFrame


def parts_of(network: Network) -> Parts:
    """They add up to the network's own figures."""
    size = network.sizes["node"]
    totals = [network.p_kw + 1j * network.q_kvar, network.gen_kw + 1j * network.gen_kvar]
    totals += [network.get(key, np.zeros(size)) for key in OWN_SHARES]
    rest = pd.DataFrame(dict(zip(AMOUNTS, np.array(totals, dtype=complex), strict=True)))
    found = []
    if elements := network.attrs.get("names_profiles"):
        found.append(_fitted(pd.DataFrame(elements), network, rest))
        rest -= sum_at(found[0]["node"].to_numpy(), found[0][AMOUNTS].to_numpy().T, size).T
    rest = rest.mask(rest.abs() < 1e-9, 0).assign(node=np.arange(size), table="")
    gen_profile = optional(network, "gen_profile")
    only_generates = (network.p_kw.values <= 0) & (gen_profile == "")
    gen_profile = np.where(only_generates, optional(network, "profile"), gen_profile)
    profile = np.where(network.p_kw.values < 0, gen_profile, optional(network, "profile"))
    found.append(rest.assign(gen_kva=0j, profile=profile))
    found.append(rest.assign(load_kva=0j, **dict.fromkeys(OWN_SHARES, 0j), profile=gen_profile))
    parts = pd.concat(found, ignore_index=True).assign(**CONSTANT)
    parts["generates"] = (parts["gen_kva"] != 0) | (parts["load_kva"].to_numpy().real < 0)
    return parts[parts[AMOUNTS].ne(0).any(axis=1)].reset_index(drop=True)


def own_kva(parts: Parts) -> Complexes:
    """What each part draws, or what it gives if it generates."""
    drawn = (parts["load_kva"] - parts["gen_kva"]).to_numpy()
    return np.where(parts["generates"], -drawn, drawn)


def constant_notes(network: Network, parts: Parts, cause: str) -> list[str]:
    notes = []
    for generates, what in ((False, "load"), (True, "generation")):
        stays: Mask = ((parts["p_column"] < 0) & (parts["generates"] == generates)).to_numpy()
        if stays.any():
            nodes = listing(network.node.values[np.unique(parts["node"][stays])])
            kw = own_kva(parts)[stays].real.sum()
            notes.append(f"{kw:,.6g} kW of {what} is constant, as {cause}: node {nodes}.")
    return notes


def over_time(
    network: Network,
    parts: Parts,
    values: Floats,
    timeline: Timeline,
    minutes: float | None,
    origin: str,
    notes: list[str],
) -> Network:
    """The levels, given the columns' values in the order of the timeline."""
    timeline, values = timeline.averaged(values, minutes)
    check_cells(len(values), network, origin, "Average the steps with scenario_minutes")
    values = np.column_stack([values, np.ones(len(values))])
    columns = np.concatenate([parts["p_column"], parts["q_column"]]) % values.shape[1]
    at, shape = (np.tile(parts["node"], 2), columns), (network.sizes["node"], values.shape[1])
    levels = Network({"hours": ("scenario", timeline.lasts / 3600)}, timeline.coords)
    for name, key in zip(LEVEL_VARIABLES, AMOUNTS, strict=True):
        kva = parts[key].to_numpy(complex)
        if key not in OWN_SHARES or kva.any():
            gains = np.concatenate([kva.real * parts["p_gain"], 1j * kva.imag * parts["q_gain"]])
            by_node = sparse.csr_array((gains, at), shape) @ values.T
            levels[name] = ("scenario", "node"), np.ascontiguousarray(by_node.T)
    step = f" of {span(timeline.lasts[0])}" * bool(np.ptp(timeline.lasts) == 0)
    drawn = levels[LEVEL_VARIABLES[0]].values.real.sum(1)
    summary = (
        f"{len(values):,} steps{step} from {timeline.labels[0]} to {timeline.labels[-1]}, "
        f"{timeline.lasts.sum() / 3600:,.6g} hours in all. The load runs from {drawn.min():,.1f} "
        f"to {drawn.max():,.1f} kW; the network's own is {float(network.p_kw.sum()):,.1f} kW."
    )
    notes = [f"{origin}: {note}" for note in (summary, *timeline.notes, *notes)]
    return levels.assign_attrs(notes=notes)


def _fitted(elements: pd.DataFrame, network: Network, totals: pd.DataFrame) -> Parts:
    """The elements at the network's nodes, scaled by as much as these changed since the reading."""
    elements = elements.reindex(columns=["node", "profile", "table", "kva", *OWN_SHARES])
    elements["node"] = network.indexes["node"].get_indexer(elements["node"])
    elements = elements[elements["node"] >= 0]
    node, is_load = elements["node"].to_numpy(), elements["table"] == "load"
    elements = elements.assign(
        load_kva=elements["kva"] * is_load, gen_kva=elements["kva"] * ~is_load
    )
    for key in AMOUNTS:
        kva, total = np.nan_to_num(elements[key].to_numpy(complex)), totals[key].to_numpy()
        read = sum_at(node, kva, len(total))
        p, q = (
            np.divide(now, then, out=np.ones(len(now)), where=abs(then) > 1e-9)[node]
            for now, then in ((total.real, read.real), (total.imag, read.imag))
        )
        elements[key] = kva.real * p + 1j * kva.imag * q
    return elements.drop(columns="kva")
