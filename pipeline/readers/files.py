"""Read users' files within a size limit, and text in the encoding that it was saved in."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import PipelineError

MAX_BYTES = 250_000_000

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_MARK = codecs.BOM_UTF8.decode()


def read_bytes(path: Path) -> bytes:
    try:
        check_bytes(path.stat().st_size, path.name)
        return path.read_bytes()
    except OSError as error:
        raise PipelineError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise PipelineError(
            f"{name} holds more than {MAX_BYTES // 10**6} MB, which is the size limit. "
            "Remove what is not the network, or split it by substation."
        )


@dataclass(frozen=True)
class Text:
    """Decoded text, and what it takes to save an edited copy the same way."""

    content: str
    encoding: str
    mark: str

    def encode(self, content: str) -> bytes:
        return (self.mark + content).encode(self.encoding)


def decode(data: bytes, name: str) -> Text:
    """Follow a byte-order mark; without one try UTF-16, UTF-8 and the Western code page."""
    encodings = [encoding for encoding in _MARKED if data.startswith(_MARK.encode(encoding))][:1]
    if not encodings and 4 * data.count(0) > len(data):
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            content = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in content:
            bare = content.lstrip(_MARK)
            return Text(bare, encoding, content[: len(content) - len(bare)])
    raise PipelineError(f"{name} is not text, or mixes encodings. Save it again as UTF-8.")
