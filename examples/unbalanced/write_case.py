"""Write a shipped case with one source as an OpenDSS model in which every line is a switch.

    python examples/unbalanced/write_case.py 119 case119.dss [UNEVEN]

UNEVEN, from 0 to 1, is the most by which a phase's load strays from a third of its node's.
"""

import sys
from pathlib import Path

import numpy as np

from pipeline import read_network


def script(network, uneven=0.0, seed=0):
    nodes, branches = (network.drop_dims(other).to_dataframe() for other in ("branch", "node"))
    source = next(nodes[nodes.is_source].itertuples())
    kv, random = source.base_kv, np.random.default_rng(seed)
    lines = [
        f"New Circuit.case bus1={source.Index} basekv={kv} pu={source.v_set_pu}",
        "~ r1=0 x1=1e-7 r0=0 x0=1e-7",
    ]
    for one in branches.itertuples():
        lines.append(
            f"New Line.{one.Index} bus1={one.from_node} bus2={one.to_node} switch=yes length=1 "
            f"r1={one.r_ohm} r0={one.r_ohm} x1={one.x_ohm} x0={one.x_ohm} c1=0 c0=0"
        )
        lines += [f"Open Line.{one.Index} 1"] * (not one.closed)
    for one in nodes[nodes.p_kw != 0].itertuples():
        shares = 1 + uneven * random.uniform(-1, 1, 3)
        for phase, share in enumerate(shares / shares.sum(), 1):
            lines.append(
                f"New Load.{one.Index}_{phase} bus1={one.Index}.{phase} phases=1 kv={kv / 3**0.5} "
                f"kw={share * one.p_kw} kvar={share * one.q_kvar} vminpu=0.5 vmaxpu=1.5"
            )
    return "\n".join([*lines, f"Set VoltageBases=[{kv}]", "CalcVoltageBases", ""])


if __name__ == "__main__":
    case, target, *uneven = sys.argv[1:]
    Path(target).write_text(script(read_network(case), *map(float, uneven)))
