"""Formulations of a user's own, some of which misbehave."""

import os
import signal
import time
from pathlib import Path

from pipeline.radiality.parent import parent


def mine(model, graph, arcs, word):
    Path("word.txt").write_text(word)
    parent(model, graph, arcs)


def broken(model, graph, arcs):
    raise RuntimeError("[bold]a bug[/]")


def killed(model, graph, arcs):
    os.kill(os.getpid(), signal.SIGKILL)


def waits(model, graph, arcs):
    """Holds the solve until the test has sent its signal."""
    Path(f"waiting-{os.getpid()}").touch()
    while not Path("go").exists():
        time.sleep(0.01)
    parent(model, graph, arcs)
