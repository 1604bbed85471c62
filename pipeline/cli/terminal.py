"""The console. Whatever is printed is text: no markup is read in it."""

import os
import re
import sys

from rich.console import Console
from rich.text import Text

PIPE_WIDTH = 200


class PatientConsole(Console):
    def on_broken_pipe(self) -> None:
        """After `| head` has seen enough, the run still has to be finished and logged."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else PIPE_WIDTH
    return PatientConsole(file=stream, width=width, markup=False, highlight=False, emoji=False)


def text(content: object, style: str = "") -> Text:
    """Control characters in an id or a name must not reach the terminal."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(content)), style)


def say(line: object, style: str = "") -> None:
    console().print(text(line, style), soft_wrap=True)


def warn(line: object, style: str = "yellow") -> None:
    console(stderr=True).print(text(line, style), soft_wrap=True)
