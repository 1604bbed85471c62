"""Run a user's script as data.

The engine never opens a script. Each line is split by the engine's own parser, checked against
`commands`, and written out again, so that the engine sees exactly what was checked.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PureWindowsPath

from pipeline.errors import PipelineError
from pipeline.network.checks import listing
from pipeline.network.three_phase.engine import Engine, EngineError
from pipeline.readers.files import decode, read_bytes
from pipeline.readers.opendss import commands, paths
from pipeline.readers.opendss.commands import spelled_out

MAX_LINES = 5_000_000  # in all, each time that a file is read
MAX_DEPTH = 50
BARE = re.compile(r"""(?!.*//)[^\s,=!"'()\[\]{}]+""")  # needs no quotes
QUOTES = {'"': '"', "[": "]", "(": ")", "{": "}", "'": "'"}
AT = "\ue000"  # stands in for @, on which the engine's parser crashes outside a script
# The engine gives these 400 A. Starting them at zero shows which ratings the file sets.
RATED_BY_DEFAULT = ("line", "linecode")
FILE_COMMANDS = ("redirect", "compile", "cd", "buscoords", "latlongcoords")

Word = tuple[str, str]  # a name, which may be empty, and its value


class ScriptError(PipelineError):
    """A fault that already names its file and line."""


class Script:
    """`engine` holds the circuit, and `commands` build it again."""

    def __init__(self, master: Path) -> None:
        self.engine, self.commands = Engine(), list[str]()
        self._home = self._folder = master.resolve().parent
        self.files: set[Path] = set()
        self._reading: list[Path] = []
        self._variables: dict[str, str] = {}
        self._skipped: dict[str, str] = {}  # what, and where first
        self._remarks: dict[str, None] = {}
        self._place, self._lines, self._is_snapshot = master.name, 0, True
        self._read(master.resolve())

    @property
    def notes(self) -> list[str]:
        skipped = listing(f"{what} ({where})" for what, where in self._skipped.items())
        note = f"Skipped, as they do not change a snapshot of the circuit: {skipped}."
        return [note] * bool(skipped) + list(self._remarks)

    def settling(self, tolerance: float) -> list[str]:
        """What follows the script. Setting a mode resets the controls, so only where it must."""
        accuracy = f"Set Tolerance={tolerance:g} MaxIterations=500 MaxControlIter=200"
        return ["Set Mode=Snapshot"] * (not self._is_snapshot) + [accuracy, "Solve"]

    def run(self, command: str) -> None:
        self.engine.run(command)
        self.commands.append(command)

    def _read(self, path: Path) -> None:
        if path in self._reading or len(self._reading) > MAX_DEPTH:
            raise PipelineError(f"{path.name} redirects to itself, or over {MAX_DEPTH} files deep.")
        name = path.relative_to(self._home) if path.is_relative_to(self._home) else path
        text = decode(read_bytes(path), path.name).content
        self.files.add(path)
        self._reading.append(path)
        self._folder = path.parent
        for number, line in _statements(text):
            self._place, self._lines = f"{name} line {number}", self._lines + 1
            try:
                if self._lines > MAX_LINES:
                    raise PipelineError(f"more than {MAX_LINES:,} lines, which is the size limit.")
                if words := self._split(line):
                    self._execute(words)
            except ScriptError:
                raise
            except PipelineError as error:
                speaker = "OpenDSS says: " * isinstance(error, EngineError)
                raise ScriptError(f"{name} line {number}: {speaker}{error}") from None
        self._reading.pop()

    def _split(self, line: str) -> list[Word]:
        """As in the engine, the first empty value ends a line."""
        parser, words = self.engine.dss.Parser, []
        parser.CmdString = line.replace("@", AT)
        while (word := (parser.NextParam, parser.StrValue))[1]:
            words.append((word[0].replace(AT, "@"), word[1].replace(AT, "@")))
        return words

    def _execute(self, words: list[Word]) -> None:
        (name, value), *rest = words
        if name:  # Line.a.r1=3 edits Line.a
            target, _, key = name.rpartition(".")
            value, rest = "edit" if target else "more", [(key, value), *rest]
            rest = [("", target), *rest] if target else rest
        command = spelled_out(value, commands.command_names())
        if command in commands.REPORTS:
            self._skip(command)
        elif command == "var":
            self._variables |= {key.lower(): self._substituted(text) for key, text in rest if key}
        elif command:
            self._dispatch(command, [(key, self._substituted(text)) for key, text in rest])
        else:
            raise PipelineError(f"'{value[:40]}' is no OpenDSS command.")

    def _dispatch(self, command: str, words: list[Word]) -> None:
        if command in commands.PLAIN:
            self._send(command, words)
        elif command in ("more", "m", "~"):
            self._send("more", self._properties(self._active_class(), words))
        elif command in ("set", "solve"):
            self._set(command, words)
        elif command == "doscmd":
            raise PipelineError("DOScmd runs a shell command, which is refused. Remove the line.")
        elif command not in ("new", "edit", "batchedit", *FILE_COMMANDS):
            raise PipelineError(
                f"the command {command} is refused: it does more than define or solve a circuit. "
                "Run it in OpenDSS, and give the circuit that `save circuit` writes."
            )
        elif not words:
            raise PipelineError(f"{command} names nothing.")
        elif command in FILE_COMMANDS:
            self._follow(command, words[0][1], words[1:])
        else:
            self._define(command, words[0][1], words[1:])

    def _define(self, command: str, target: str, words: list[Word]) -> None:
        kind, name = target.split(".", 1) if "." in target else (self._active_class(), target)
        subject, words = ("", f"{kind}.{name}"), list(self._properties(kind.lower(), words))
        if command == "new" and kind.lower() in RATED_BY_DEFAULT:
            self._send("new", [subject, ("normamps", "0")])
            self._send("more", words)
        else:
            self._send(command, [subject, *words])

    def _properties(self, kind: str, words: list[Word]) -> Iterator[Word]:
        names = commands.guarded_properties(kind)
        for name, value in _named(words, names, f"property of {kind}") if names else words:
            if name in commands.LIBRARIES:
                if value.lower() != "none":
                    raise PipelineError(
                        f"{name} loads a library, which is refused. Use a built-in model."
                    )
            elif name == "debugtrace":
                self._skip(name)
            elif name == "action" and not commands.is_safe_action(kind, value):
                if kind == "energymeter" and value[0].lower() == "r":
                    raise PipelineError("action=reduce is refused. Give the reduced circuit.")
                self._skip(f"action={value.lower()}")
            elif name in commands.DATA_FILES:
                yield name, str(self._file(value))
            else:
                yield name, self._with_array_file(value) if "=" in value else value

    def _with_array_file(self, value: str) -> str:
        (name, file), *rest = self._split(value) or [("", "")]
        if not (name and any(key.startswith(name.lower()) for key in commands.ARRAY_FILES)):
            return value
        return _joined([(name, str(self._file(self._substituted(file)))), *rest])

    def _set(self, command: str, words: list[Word]) -> None:
        kept = []
        for name, value in _named(words, commands.option_names(), "option"):
            if name in commands.OPTIONS:
                kept.append((name, value))
            elif name == "datapath":
                self._follow("cd", value, [])
            elif name != "mode":
                self._skip("options for files, plots and other studies")
            else:
                kept.append((name, "snapshot"))
                self._is_snapshot = value.lower().startswith("s")
                if not self._is_snapshot:
                    self._remark(
                        f"mode={value} is skipped. The run takes one snapshot, with loads and "
                        "generation as defined and no load shape."
                    )
        self._send(command, kept)

    def _follow(self, command: str, name: str, rest: list[Word]) -> None:
        if command in ("redirect", "compile"):
            before, path = self._folder, self._file(name, ".dss")
            self._read(path)
            self._folder = before if command == "redirect" else path.parent
        elif not (found := paths.find(name, self._folder)):
            self._remark(f"{command} is skipped, as {name} was not found.")
        elif command == "cd":
            self._folder = found
        else:  # coordinates, which a later engine does not need
            self.engine.run(f"{command} {_joined([('', str(self._file(name))), *rest])}")

    def _file(self, name: str, suffix: str = "") -> Path:
        for found in (paths.find(name + end, self._folder) for end in ("", suffix)):
            if found and found.is_file():
                if PureWindowsPath(name).drive and not Path(name).exists():
                    self._remark(f"{name} is taken to be {found}.")
                return found
        raise PipelineError(f"there is no file {name} in {self._folder}.")

    def _substituted(self, value: str) -> str:
        """A variable's name ends at a dot, so that `@bus.1.2` works."""
        if not value.startswith("@"):
            return value
        name = re.split(r"[.^]", value)[0]
        if name.lower() not in self._variables:
            raise PipelineError(f"the variable {name} is not defined. Set it with `var`.")
        return self._variables[name.lower()] + value[len(name) :]

    def _active_class(self) -> str:
        if not self.engine.dss.NumCircuits:
            raise PipelineError("there is no circuit yet. Start with `New Circuit.NAME`.")
        return self.engine.dss.ActiveClass.ActiveClassName.lower()

    def _send(self, command: str, words: Iterable[Word]) -> None:
        if (line := _joined(words)) or command not in ("more", "set"):
            self.run(f"{command} {line}")

    def _skip(self, what: str) -> None:
        self._skipped.setdefault(what, self._place)

    def _remark(self, text: str) -> None:
        self._remarks[f"{self._place}: {text}"] = None


def quoted(value: str) -> str:
    """As one value to the engine's parser."""
    if BARE.fullmatch(value):
        return value
    for opening, closing in QUOTES.items():
        if closing not in value:
            return opening + value + closing
    raise PipelineError(f"{value[:40]} holds every kind of quote, so OpenDSS cannot read it.")


def _joined(words: Iterable[Word]) -> str:
    return " ".join(f"{name and quoted(name) + '='}{quoted(value)}" for name, value in words)


def _named(words: list[Word], names: Sequence[str], what: str) -> Iterator[Word]:
    """With whole names. A value without one is for the name after the last."""
    at = -1
    for word, value in words:
        name = spelled_out(word, names) if word else next(iter(names[at + 1 :]), None)
        if name is None:
            raise PipelineError(f"'{(word or value)[:40]}' is no {what}.")
        at = names.index(name)
        yield name, value


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. A block comment starts a line, and takes the whole of its last."""
    is_comment = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = line.strip(" \t\x1a\ufeff")
        is_comment = is_comment or line.startswith("/*")
        if line and not is_comment:
            yield number, line
        is_comment = is_comment and "*/" not in line
