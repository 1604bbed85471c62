"""`locked`: branches that keep their state."""

from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Mask
from pipeline.errors import PipelineError
from pipeline.network.dataset import Network, branch_ends, optional

Ids = str | int | Iterable[str | int]


def elements(network: Network) -> np.ndarray:
    """What each branch is part of: itself, but for `trafo3w:0` for the winding `trafo3w:0:hv`.

    Empty for the branch inside an equivalent, which is no piece of equipment.
    """
    ids, is_inner = network.branch.values, optional(network, "is_internal")[branch_ends(network)]
    whole = [name.rpartition(":")[0] if name.count(":") == 2 else "" for name in ids]
    return np.where(is_inner.any(0), whole, ids)


def select(network: Network, key: str, ids: Ids) -> Mask:
    """The named branches. `key` is the setting that named them."""
    names = [str(name) for name in ([ids] if isinstance(ids, str | int | np.integer) else ids)]
    known = network.branch.values
    whole = elements(network)
    if unknown := sorted(set(names) - set(known) - set(whole)):
        raise PipelineError(
            f"{key} names no branch of {network.attrs['name']}: {', '.join(unknown)}. "
            f"Its ids look like {', '.join(known[:3])}; quote one that has a leading zero."
        )
    return np.isin(known, names) | np.isin(whole, names)


def lock(network: Network, ids: Ids) -> Network:
    return network.assign(switchable=network.switchable & ~select(network, "locked", ids))
