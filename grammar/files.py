"""Read users' files, however their editor saved them."""

import codecs
import stat
from pathlib import Path

from sojourn.grammar.diagnostics import NOWHERE, ModelError, Source, Span, error, suggest

MEGABYTE = 1_000_000
MOST_SOURCE_BYTES = 20 * MEGABYTE
MOST_DATA_BYTES = 200 * MEGABYTE


def read_bytes(path: Path, most: int, named_at: Span = NOWHERE) -> bytes:
    """The file's content. A fault points at the line that named the file, or else at the file."""
    place = Span(Source(str(path), ""), 0, 0) if named_at is NOWHERE else named_at
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise ModelError(error("file", f"`{path}` is a folder, not a file.", place, "Name a file inside it."))
        if status.st_size > most:
            raise too_large(str(path), most, place)
        with path.open("rb") as file:
            content = file.read(status.st_size if stat.S_ISREG(status.st_mode) and status.st_size else most + 1)
    except FileNotFoundError:
        hint = suggest(path.name, _neighbours(path), "Check its name and its folder.")
        raise ModelError(error("file", f"There is no file `{path}`.", place, hint)) from None
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        hint = "Check its name, and that you may open it."
        raise ModelError(error("file", f"`{path}` cannot be read: {reason}.", place, hint)) from None
    if len(content) > most:
        raise too_large(str(path), most, place)
    return content


def too_large(name: str, most: int, place: Span = NOWHERE) -> ModelError:
    message = f"`{name}` is larger than the limit of {most // MEGABYTE} MB."
    hint = "Move large tables to CSV files." if most == MOST_SOURCE_BYTES else "Keep only the rows that are read."
    return ModelError(error("limit", message, place, hint))


def decode(name: str, content: bytes) -> Source:
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    source = source_of(name, content.decode(encoding, errors="replace"))
    if "\0" in source.text:
        hint = "Save it as plain text, in UTF-8."
        raise ModelError(error("file", f"`{name}` is not a text file.", Span(Source(name, ""), 0, 0), hint))
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        first = source.text.index("\ufffd")
        hint = "Save it again, choosing UTF-8 as the encoding."
        message = f"`{name}` is not UTF-8 text: this character cannot be read."
        raise ModelError(error("file", message, Span(source, first, first + 1), hint)) from None
    return source


def source_of(name: str, text: str) -> Source:
    return Source(name, text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))


def _neighbours(path: Path) -> list[str]:
    try:
        return [other.name for other in path.parent.iterdir()]
    except OSError:
        return []
