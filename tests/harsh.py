"""Random feeders with every harsh trait, and a brute force that shares no code with ours."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from feeders import feeder, some_traits
from pytest import approx

TOLERANCE = 1e-7  # on a limit


class State(NamedTuple):
    switchings: int
    all_fed: bool  # of the nodes that any state feeds
    unserved: float
    loss: float
    v_min: float
    v_max: float
    loading: float


def harsh_study(seed, folder):
    """A network, settings for `reconfigure`, and each radial state that keeps the settings."""
    rng = np.random.default_rng([seed, 2])
    network = feeder(seed, some_traits(seed) - {"node_limits"}, most_nodes=8)
    count = network.sizes["branch"]

    def sometimes(chance=0.4):
        return rng.random() < chance

    if sometimes(0.6):  # over six orders of magnitude
        factor = 10 ** (rng.uniform(-6, 0.5, count) * (rng.random(count) < rng.choice([0.4, 1])))
        network["r_ohm"] *= factor
        network["x_ohm"] *= factor
    if sometimes(0.3):  # low voltage
        network["base_kv"] *= 0.04
        for key in network.data_vars:
            if key.endswith(("_kw", "_kvar", "_kva")):
                network[key] *= 0.01
        network["r_ohm"] *= 0.16
        network["x_ohm"] *= 0.16
        network["max_a"] *= 0.25
    settings = {
        "outage": [f"b{at}" for at in rng.choice(count, rng.choice([0, 1, 1, 2]), replace=False)],
        "load_model": "constant_impedance" if sometimes(0.25) else "constant_power",
        "radiality": str(rng.choice(["dual", "parent", "count", "flow", "multiflow"])),
        "substations": "free",
        "reduce": sometimes(0.7),
        "max_switchings": int(rng.integers(6)) if sometimes(0.3) else None,
        "switching_cost": 10 ** rng.uniform(-3, 0.5) * sometimes(0.3),
    }
    levels = pd.DataFrame({"hours": [1.0], "load_scale": 1.0, "gen_scale": 1.0})
    if sometimes(0.3):
        levels = pd.DataFrame(rng.uniform(0.1, 1.4, (2, 3)), columns=levels.columns)
        settings["scenarios"] = folder / "levels.csv"
        levels.to_csv(settings["scenarios"], index=False, float_format="%.17f")
    states = list(every_state(network, settings, levels))

    # Limits that one state only just keeps, or only just breaks.
    limits = {"v_min": 0.9, "v_max": 1.1, "max_loading": 1.0}
    if states:
        near, margin = states[rng.integers(len(states))], rng.choice([1e-6, 1e-6, 1e-4, -1e-5])
        tight = [near.v_min - margin, near.v_max + abs(margin), max(near.loading + margin, 1e-3)]
        limits = {
            key: just if sometimes(0.6) else limits[key]
            for key, just in zip(limits, tight, strict=True)
        }
        limits["v_min"] = min(limits["v_min"], limits["v_max"])
    most = np.inf if settings["max_switchings"] is None else settings["max_switchings"]
    kept = [
        state
        for state in states
        if state.switchings <= most
        and state.v_min >= limits["v_min"] - TOLERANCE
        and state.v_max <= limits["v_max"] + TOLERANCE
        and state.loading <= limits["max_loading"] + TOLERANCE
    ]
    return network, settings | {"limits": limits}, kept


def every_state(network, settings, levels):
    data = {key: network[key].values for key in network.data_vars}
    ends = np.array([[int(name[1:]) for name in data[end]] for end in ("from_node", "to_node")])
    is_in = ~np.isin(network.branch.values, settings["outage"])
    initial, switches = data["closed"] & is_in, np.flatnonzero(data["switchable"] & is_in)
    reachable = _walk(data, ends, (initial | data["switchable"]) & is_in)[0]
    weights = (levels.hours / levels.hours.sum()).to_numpy()
    for setting in product([False, True], repeat=len(switches)):
        closed = initial.copy()
        closed[switches] = setting
        fed, steps = _walk(data, ends, closed)
        is_dark = ~fed[ends].any(0)
        if len(steps) < (closed & ~is_dark).sum() or (closed != initial)[is_dark].any():
            continue
        if not (settings["outage"] or fed.all()):
            continue
        flows = [
            _flow(data, ends, closed, is_in, fed, steps, settings["load_model"], level)
            for level in levels.itertuples()
        ]
        if all(flows):
            loss, low, high, loading = np.transpose(flows)
            unserved = np.maximum(data["p_kw"], 0)[~fed].sum() * (weights @ levels.load_scale)
            figures = unserved, weights @ loss, low.min(), high.max(), loading.max()
            yield State((closed != initial).sum(), (fed == reachable).all(), *figures)


def _walk(data, ends, closed):
    """The fed nodes, and (branch, is forward) in an order that leads away from the sources."""
    fed, steps = data["is_source"].copy(), []
    while len(edge := np.flatnonzero(closed & (fed[ends[0]] != fed[ends[1]]))):
        steps.append((edge[0], fed[ends[0, edge[0]]]))
        fed[ends[:, edge[0]]] = True
    return fed, steps


def _flow(data, ends, closed, is_in, fed, steps, load_model, level):
    """A ladder iteration in kV, MVA and Ω. Phase shifts do not matter in a tree."""
    kv, ratio, z = data["base_kv"][0], data["ratio"], data["r_ohm"] + 1j * data["x_ohm"]
    load = (data["p_kw"] + 1j * data["q_kvar"]) / 1000
    load = load * np.where(data["p_kw"] < 0, level.gen_scale, level.load_scale)
    fixed = -1j * data["gen_kvar"] / 1000 * level.gen_scale
    shunt = -1j * data["shunt_kvar"] / 1000
    own = [np.where(closed, data[f"{e}_shunt_kva"], data[f"{e}_open_kva"]) for e in ("from", "to")]
    own = np.array(own) * is_in / 1000
    np.add.at(shunt, ends, own)
    fixed, shunt = (
        (fixed + load, shunt) if load_model == "constant_power" else (fixed, shunt + load)
    )
    v, series = data["v_set_pu"] * kv + 0j, np.zeros(len(z), dtype=complex)
    for _ in range(2000):
        before, drawn = v.copy(), np.conj((fixed + shunt * abs(v / kv) ** 2) / v)
        for branch, is_forward in steps[::-1]:
            tail, head = ends[:, branch]
            series[branch] = drawn[head] if is_forward else -drawn[tail] * ratio[branch]
            drawn[tail if is_forward else head] += (
                series[branch] / ratio[branch] if is_forward else -series[branch]
            )
        for branch, is_forward in steps:
            (tail, head), drop = ends[:, branch], z[branch] * series[branch]
            if is_forward:
                v[head] = v[tail] / ratio[branch] - drop
            else:
                v[tail] = (v[head] + drop) * ratio[branch]
        if abs(v).min() < 0.1 * kv:
            return None
        if abs(v - before).max() < 1e-12 * kv:
            at_ends = (v * fed)[ends]
            loss = z.real @ abs(series) ** 2 + (own.real * abs(at_ends / kv) ** 2).sum()
            into = np.array([series / ratio, -series]) + own.conj() * at_ends / kv**2
            loading = np.nan_to_num(1000 * abs(into) / np.sqrt(3) / data["max_a"]).max()
            return 1000 * loss, abs(v[fed]).min() / kv, abs(v[fed]).max() / kv, loading
    return None


def assert_no_false_claim(result, states, cost, gap=1e-4):
    """Each claim holds against the brute force. Returns whether the run came to a proof."""
    run = result.attrs
    if not states:
        assert run["status"] in ("infeasible", "no_solution")
        return run["status"] == "infeasible"
    assert run["status"] != "infeasible"
    least = min(state.unserved for state in states)
    assert (run["unserved_bound_kw"] or 0) <= least * (1 + 1e-6) + 1e-6
    if run["status"] == "no_solution":
        return False
    assert run["violations"] == []
    rivals = [state for state in states if state.unserved <= run["unserved_kw"] + 1e-6]
    if run["status"] == "optimal" or len(run["unsupplied_nodes"]) == 0:
        rivals = [state for state in rivals if state.all_fed] or rivals
    best = min(state.loss + cost * state.switchings for state in rivals)
    slack = 2e-6 * (best + 1)
    assert run["objective_kw"] == approx(run["loss_kw"] + cost * run["switchings"], abs=slack)
    if run["status"] == "optimal":
        assert run["unserved_kw"] <= least * (1 + gap) + 1e-6
        assert best - slack <= run["objective_kw"] <= best * (1 + gap) + slack
        assert run["bound_kw"] <= best + slack
    return run["status"] == "optimal"
