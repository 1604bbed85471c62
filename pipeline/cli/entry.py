"""What every command does around its own work."""

import gc
import io
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from pipeline.cli.terminal import warn
from pipeline.cli.worker import COLLECT_AFTER
from pipeline.errors import PipelineError


def exit_with(command: Callable[[list[str]], int]) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # where nothing listens for it
    gc.set_threshold(COLLECT_AFTER)
    try:
        code = command(sys.argv[1:])
    except PipelineError as error:
        warn(f"Error: {error}", "red")
        code = 2
    except OSError as error:  # such as a full disk
        warn(f"Error: {error}", "red")
        code = 3
    except KeyboardInterrupt:
        warn("Interrupted.")
        code = 130
    gc.freeze()  # spares the last collection, which takes long with these libraries loaded
    sys.exit(code)
