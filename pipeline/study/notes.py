"""What a user should know about a result, beyond its figures."""

from collections.abc import Iterator

import numpy as np

from pipeline.network.checks import listing
from pipeline.network.dataset import Network, optional
from pipeline.settings import Limits
from pipeline.solve.search import Search
from pipeline.study.answer import Answer
from pipeline.study.checked import Checked


def on_the_search(
    network: Network, model: str, limits: Limits, answer: Answer, search: Search
) -> Iterator[str]:
    for limit, where in (unmendable := answer.stages[-1].unmendable).items():
        dim = "branch" if limit == "max_loading" else "node"
        yield f"No switching can mend {limit} at {dim} {listing(network[dim].values[where])}."
    is_by_model = answer.status == "infeasible" and not unmendable
    if is_by_model and model in ("lpf", "miqcp"):
        yield f"model={model} also keeps voltage angles within limits.max_angle_deg."
    elif is_by_model and not (answer.stages[-1].is_ac or answer.stages[-1].is_rough):
        yield "The proof takes constant-current loads to first order in the voltage."
    if any(stage.is_rough for stage in answer.stages):
        yield (
            "The loads depend on the voltage, so objective and bound are those of clusters of the "
            "load levels. The loss and the limits are checked at every level."
        )
    has_cause = answer.proof or search.clock.expired or any(one.failure for one in answer.stages)
    if search.backend.settings.options and not has_cause:
        yield "A limit or a cutoff in solver.options can end the search unproved."
    if not (answer.is_found or limits.widen):
        yield "For an answer that breaks the limits as little as it can, add limits.widen=true."


def on_the_answer(network: Network, initial: Checked | None, answer: Checked) -> list[str]:
    rises = initial is not None and answer.loss_kw > initial.loss_kw * (1 + 1e-7)
    causes = " and ".join(_causes(network, initial, answer)) if initial and rises else ""
    notes = [f"The loss rises because {causes}."] * bool(causes)
    kvar, holds = answer.holding_kvar, answer.grid.holds_voltage & answer.fed
    low, high = (optional(network, f"gen_{end}_kvar") for end in ("min", "max"))
    if (beyond := holds & ((kvar < low) | (kvar > high)).any(0)).any():
        notes.append(
            "Reactive limits are not enforced, and holding the voltage takes more than the "
            f"generator can give at node {listing(network.node.values[beyond])}."
        )
    return notes


def _causes(network: Network, initial: Checked, answer: Checked) -> Iterator[str]:
    """Why the initial state is no answer."""
    if loops := initial.loops:
        yield f"the initial state is meshed, with {loops} loop(s) that a radial one must open"
    if broken := [limit for limit, by in initial.excess.items() if by.any()]:
        yield f"the initial state breaks limits ({', '.join(broken)})"
    if len(dark := np.flatnonzero(answer.fed & ~initial.fed)):
        yield f"the initial state does not supply nodes {listing(network.node.values[dark])}"
