"""Regions of a large grid: sets of junctions with all their chains, parted where little flows."""

import numpy as np
from scipy import linalg

from pipeline.arrays import Floats, Ints, Mask
from pipeline.models.hull.inputs import Inputs

# What it costs to part a chain: at least, where it is closed, and where it is undecided.
LEAST, CLOSED, UNDECIDED = 0.1, 3.0, 1.0
MOST_JUNCTIONS = 4000  # the partition takes dense matrices


def partition(inputs: Inputs, x: Floats, most: int) -> list[Mask]:
    """The junctions of each region, at most `most`, by spectral bisection. Sources are in none."""
    chains, size = inputs.chains, len(inputs.chains.nodes)
    if size > MOST_JUNCTIONS:
        return []
    on, (closed, largest) = x[inputs.on], np.zeros((2, chains.ends.shape[1]))
    np.add.at(closed, chains.chain[chains.through], on[chains.through])
    np.maximum.at(largest, chains.chain[size:], on[size:])
    links = np.zeros((size, size))
    np.add.at(links, tuple(chains.ends), LEAST + CLOSED * closed + UNDECIDED * (1 - largest))
    links += links.T
    regions, pending = [], [np.flatnonzero(~chains.is_source)]
    while pending:
        if len(junctions := pending.pop()) <= most:
            regions.append(np.isin(np.arange(size), junctions))
        else:
            pending += [junctions[half] for half in _halves(links[np.ix_(junctions, junctions)])]
    return regions


def _halves(links: Floats) -> list[Ints]:
    """Along the Fiedler vector, where the least is cut for the sizes of the halves."""
    size = len(links)
    laplacian = np.diag(links.sum(1)) - links
    order = linalg.eigh(laplacian, subset_by_index=(1, 1))[1][:, 0].argsort()
    cut = laplacian[np.ix_(order, order)].cumsum(0).cumsum(1).diagonal()[:-1]
    first = np.arange(1, size)
    return np.split(order, [1 + ((cut + LEAST) / (first * (size - first)) ** 2).argmin()])
