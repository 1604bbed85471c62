"""Write a made-up year for case 33: a timestamp, then each node's load in kW.

    python examples/year/make_year.py year.csv
    python -m pipeline case=33 scenarios=year.csv

Each node is its own mix of households, shops and industry, and peaks at its load in the case.
"""

import argparse

import numpy as np
import pandas as pd

from pipeline import read_network


def made_up_year(network, minutes=60, seed=0, days=365):
    random = np.random.default_rng(seed)
    time = pd.date_range("2025-01-01", periods=days * 1440 // minutes, freq=f"{minutes}min")
    hour, day = (time.hour + time.minute / 60).to_numpy(), time.dayofyear.to_numpy()
    winter, works = np.cos(2 * np.pi * (day - 15) / 365), time.dayofweek < 5

    def around(peak, width):
        return np.exp(-(((hour - peak) / width) ** 2))

    households = (0.3 + 0.3 * around(7.5, 1.5) + 0.7 * around(19, 2.5)) * (1 + 0.25 * winter)
    shops = (0.25 + np.where(works, 0.8, 0.3) * around(13, 4)) * (1 - 0.15 * winter)
    industry = 0.45 + 0.55 * works * ((hour >= 6) & (hour < 22))
    loads = network.p_kw.to_series().loc[lambda kw: kw > 0]
    mix = random.dirichlet([0.6, 0.4, 0.3], len(loads))
    weather = 1 + 0.05 * random.standard_normal(367)[day, None]
    noise = 1 + 0.04 * random.standard_normal((len(time), len(loads)))
    shape = np.column_stack([households, shops, industry]) @ mix.T * weather * noise
    kw = shape / shape.max(0) * loads.to_numpy()
    return pd.DataFrame(kw.round(2), time.rename("time"), loads.index + " (kW)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the CSV file to write")
    parser.add_argument("--case", default="33", help="a case's name, or a network's path")
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    made_up_year(read_network(given.case), given.minutes, given.seed).to_csv(given.path)
