"""What a run can be told, apart from the network. These classes are also Hydra's schema."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Limits:
    """Operating limits. A node's own voltage limits take the place of these."""

    v_min: float = 0.9
    v_max: float = 1.1
    max_loading: float = 1.0
    max_angle_deg: float = 6.0  # for the small-angle models, `lpf` and `miqcp`, alone
    widen: bool = False  # where no state keeps them, as far as the least bad one needs


@dataclass
class LoadModel:
    """Shares of constant impedance (z) and current (i); the rest is constant power."""

    name: str = "constant_power"
    z_p: float = 0.0
    i_p: float = 0.0
    z_q: float = 0.0
    i_q: float = 0.0


@dataclass
class Solver:
    name: str = "auto"
    time_limit: float = 300.0
    mip_gap: float = 1e-4
    threads: int | None = None
    seed: int = 0
    branching: str = "auto"  # or "solver", which leaves the search tree to the solver
    options: dict[str, Any] = field(default_factory=dict)
