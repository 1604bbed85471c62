"""What MATPOWER's bus types, generators and taps mean, in a case file or in a table."""

import numpy as np
import pandas as pd

from pipeline.network.checks import listing

PQ, PV, REF, ISOLATED = 1, 2, 3, 4
KVAR_LIMITS = {"gen_min_kvar": "QMIN", "gen_max_kvar": "QMAX"}


def without_isolated(
    nodes: pd.DataFrame, branches: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    ids = nodes["node"][nodes["type"] == ISOLATED]
    touches = branches["from_node"].isin(ids) | branches["to_node"].isin(ids)
    notes = [f"Left out with their branches, as type 4: bus {listing(ids)}."] * bool(len(ids))
    return nodes[nodes["type"] != ISOLATED], branches[~touches], notes


def with_generators(nodes: pd.DataFrame, running: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Add the generators, which come with `node` and MATPOWER's columns and units.

    A bus of type 2 or 3 without one becomes a load bus.
    """
    ids, at_bus = nodes["node"], running.groupby("node")
    columns = {"v_set_pu": ids.map(at_bus["VG"].last()).fillna(nodes["v_set_pu"])}
    for key, column in (("gen_kw", "PG"), ("gen_kvar", "QG")):
        output = 1000 * ids.map(at_bus[column].sum()).astype(float)
        columns[key] = output.mask(nodes["type"] == REF).fillna(0)
    for key, column in KVAR_LIMITS.items():
        limit = 1000 * ids.map(at_bus[column].sum(min_count=1)).astype(float)
        columns[key] = limit.where(np.isfinite(limit))
    is_idle = nodes["type"].isin([PV, REF]) & ~ids.isin(running["node"])
    notes = [
        f"{consequence}, as no generator runs there: bus {idle} of type {kind}."
        for kind, consequence in ((REF, "No source"), (PV, "No voltage is held"))
        if (idle := listing(ids[is_idle & (nodes["type"] == kind)]))
    ]
    return nodes.assign(**columns, type=nodes["type"].mask(is_idle, PQ)), notes


def with_roles(nodes: pd.DataFrame, is_source: pd.Series) -> pd.DataFrame:
    """Replace `type` with the network's variables, and drop the values that it makes void."""
    holds = (nodes["type"] == PV) & ~is_source
    limits = {key: nodes[key].where(holds) for key in KVAR_LIMITS if key in nodes}
    nodes = nodes.drop(columns=["type", *limits]).assign(
        is_source=is_source,
        v_set_pu=nodes["v_set_pu"].where(is_source | holds, 1.0),
        v_set_deg=nodes["v_set_deg"].where(is_source, 0.0),
        gen_kvar=nodes["gen_kvar"].mask(holds, 0.0),
    )
    return nodes.assign(holds_voltage=holds, **limits) if holds.any() else nodes


def taps_and_charging(tap: pd.Series, charging_kva: pd.Series) -> dict[str, pd.Series]:
    """A line has the tap 0. `charging_kva` is what each end draws at 1 pu, behind the tap."""
    ratio = tap.replace(0, 1.0)
    columns = {
        "ratio": ratio,
        "from_shunt_kva": charging_kva / ratio**2,
        "to_shunt_kva": charging_kva,
    }
    # Some programs write 1 for every line, and then a 1 does not mark a transformer.
    is_transformer = tap != (0 if (tap == 0).any() else 1)
    if is_transformer.any():
        columns["element"] = is_transformer.map({True: "transformer", False: ""})
    return columns


def to_kv(nodes: pd.DataFrame, branches: pd.DataFrame) -> pd.Series:
    """The base voltage of each branch. An unknown bus or a bad voltage has a check of its own."""
    base_kv = nodes[nodes["base_kv"] > 0].groupby("node")["base_kv"].first()
    return branches["to_node"].map(base_kv).astype(float).fillna(1.0)
