"""`locked`: branches that keep their state."""

from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Mask
from pipeline.errors import PipelineError
from pipeline.network.dataset import Network

Ids = str | int | Iterable[str | int]


def select(network: Network, key: str, ids: Ids) -> Mask:
    """The named branches. `key` is the setting that named them."""
    names = [str(name) for name in ([ids] if isinstance(ids, str | int | np.integer) else ids)]
    known = network.branch.values
    # The id of a three-winding transformer stands for its windings, such as trafo3w:0:hv.
    whole = np.where(
        np.char.startswith(known.astype(str), "trafo3w:"), [i[:-3] for i in known], known
    )
    if unknown := sorted(set(names) - set(known) - set(whole)):
        raise PipelineError(
            f"{key} names no branch of {network.attrs['name']}: {', '.join(unknown)}. "
            f"Its ids look like {', '.join(known[:3])}; quote one that has a leading zero."
        )
    return np.isin(known, names) | np.isin(whole, names)


def lock(network: Network, ids: Ids) -> Network:
    return network.assign(switchable=network.switchable & ~select(network, "locked", ids))
