"""Least-loss radial reconfiguration of distribution networks, with a proof."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import PipelineError

if TYPE_CHECKING:
    from pipeline.readers import read_network
    from pipeline.study.api import reconfigure

__all__ = ["PipelineError", "read_network", "reconfigure"]
_HOMES = {"read_network": "pipeline.readers", "reconfigure": "pipeline.study.api"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` and `compare` do not wait for linopy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
