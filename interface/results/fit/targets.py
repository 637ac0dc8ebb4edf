"""Check what a fit is asked to write, which a command does before the work."""

import unicodedata
from hashlib import sha256
from pathlib import Path

from sojourn.analysis.errors import CallError
from sojourn.compiler.treeage.names import to_identifier
from sojourn.grammar.files import MAX_SOURCE_BYTES
from sojourn.grammar.wording import join_names, suggest

FORMATS = ("sjn", "csv", "xlsx")
FIGURES = ("survival", "hazard", "diagnostic")
_SEAL = "// A new fit replaces this file unasked only while its text matches this checksum: "


def check_figure(figure: str) -> str:
    """The name of a figure, unless a fit has no such figure."""
    if figure not in FIGURES:
        hint = suggest(figure, FIGURES, f"Name the figure first: {join_names(FIGURES, 'or')}.")
        raise CallError(f"There is no figure `{figure}`.", hint)
    return figure


def check_source_target(path: Path, name: str | None, force: bool) -> str:
    """Refuse to replace a model that someone wrote. Gives the start of the curves' names."""
    if not force and (path.is_symlink() or path.exists()) and not _is_untouched(path):
        raise CallError(
            f"`{path}` already exists, and is not as a fit left it.",
            "Choose another name, or add `--force` to replace it.",
            "Choose another name, or pass `force=True`.",
        )
    if name is None:
        return to_identifier(path.stem, "curve")
    name = unicodedata.normalize("NFC", name)
    if name != (valid := to_identifier(name, "curve")):
        raise CallError(f"The curves' names cannot start with `{name}`.", f"Choose a short name, such as `{valid}`.")
    return name


def add_checksum(source: str) -> str:
    """The source with a last line by which a later fit knows that nobody has edited it."""
    return f"{source}\n{_SEAL}{_checksum(source)}\n"


def _is_untouched(path: Path) -> bool:
    """Whether a fit wrote this file, and nobody has changed more than its layout since."""
    try:
        content = path.read_bytes() if path.is_file() and path.stat().st_size <= MAX_SOURCE_BYTES else b""
    except OSError:
        return False
    text, seal, checksum = content.decode("utf-8-sig", errors="replace").rpartition(_SEAL)
    return bool(seal) and checksum.strip() == _checksum(text)


def _checksum(text: str) -> str:
    return sha256("".join(text.split()).encode()).hexdigest()[:16]
