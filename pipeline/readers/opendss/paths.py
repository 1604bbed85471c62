"""Find the files that a script names, as Windows would."""

from pathlib import Path, PureWindowsPath

from pipeline.errors import PipelineError


def find(name: str, folder: Path) -> Path | None:
    """A file or folder by either slash and in any case.

    A path from another machine's drive is looked for in `folder`, by its longest end that is there.
    """
    written = PureWindowsPath(name)
    path = folder / name.replace("\\", "/")
    candidates = [path]
    if written.drive:
        candidates += [folder.joinpath(*written.parts[at:]) for at in range(1, len(written.parts))]
    return next(filter(None, map(_in_any_case, candidates)), None)


def _in_any_case(path: Path) -> Path | None:
    try:
        if path.exists():
            return path.resolve()
        if path == path.parent or not (parent := _in_any_case(path.parent)):
            return None
        if (parent / path.name).exists():
            return (parent / path.name).resolve()
        matches = sorted(one for one in parent.iterdir() if one.name.lower() == path.name.lower())
    except (OSError, ValueError):
        return None
    if len(matches) > 1:
        names = " or ".join(match.name for match in matches)
        raise PipelineError(f"{path.name} could be {names}. Write the name in its exact case.")
    return matches[0].resolve() if matches else None
