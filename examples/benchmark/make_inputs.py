"""Write the inputs of the benchmark that are not shipped as cases, into outputs/benchmark.

    python examples/benchmark/make_inputs.py
    python -m pipeline +experiment=benchmark

The real grids need the packages pandapower and simbench, and keep those projects' terms.
"""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline import read_network

EXAMPLES, FOLDER = Path(__file__).parents[1], Path("outputs/benchmark")


def write_three_loops(folder, size, is_line):
    """5 MW at 20 kV, spread over one long line or a random tree."""
    random, nodes = np.random.default_rng(0), np.arange(size)
    if is_line:
        parents, ohm = nodes[:-1], 6 / size
        ties = [(size // 10, size // 2), (size // 4, 3 * size // 4), (size // 20, size - 1)]
    else:
        parents, ohm = random.integers(nodes[1:]), 0.3
        ties = random.choice(size, (3, 2), replace=False)
    kw = random.uniform(0.5, 1.5, size) * 5000 / size * (nodes > 0)
    r_ohm = np.r_[ohm * random.uniform(0.5, 1.5, size - 1), [0.3] * 3]
    ends = np.vstack([np.column_stack([parents, nodes[1:]]), ties])
    kinds = np.where(nodes > 0, "load", "source")
    tables = {
        "node": {"kind": kinds, "base_kv": 20, "p_kw": kw, "q_kvar": 0.4 * kw},
        "branch": {"from_node": ends[:, 0], "to_node": ends[:, 1], "r_ohm": r_ohm}
        | {"x_ohm": 0.7 * r_ohm, "closed": 1 * (np.arange(len(ends)) < size - 1)},
    }
    folder.mkdir(exist_ok=True)
    for (key, columns), name in zip(tables.items(), ("nodes", "branches"), strict=True):
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index_label=key)


def write_real_grids():
    import pandapower
    from pandapower import networks

    oberrhein = networks.mv_oberrhein(scenario="generation", include_substations=True)
    pandapower.to_json(oberrhein, FOLDER / "oberrhein.json")
    pandapower.to_json(networks.lv_schutterwald(), FOLDER / "schutterwald.json")

    import simbench

    pandapower.to_json(simbench.get_simbench_net("1-MV-rural--0-sw"), FOLDER / "rural.json")


if __name__ == "__main__":
    shutil.copytree(EXAMPLES / "solar", FOLDER / "solar", dirs_exist_ok=True)
    made_up_year = runpy.run_path(str(EXAMPLES / "year" / "make_year.py"))["made_up_year"]
    made_up_year(read_network(33)).to_csv(FOLDER / "year.csv")
    for size in (10_000, 90_000):
        write_three_loops(FOLDER / f"line{size}", size, is_line=True)
        write_three_loops(FOLDER / f"tree{size}", size, is_line=False)
    try:
        write_real_grids()
    except ImportError as error:
        print(f"Some real grids are left out: pip install {error.name}")
