"""The command `fmt`."""

import difflib
import re
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o
from sojourn.grammar.diagnostics import Diagnostic, ModelError, Source, error
from sojourn.grammar.files import (
    MAX_SOURCE_BYTES,
    TREEAGE_SUFFIXES,
    decode,
    detect_encoding,
    read_bytes,
    size_limit_error,
)
from sojourn.grammar.wording import printable
from sojourn.models import find_shipped
from sojourn.render.output import write_file

_STANDARD_INPUT = "-"


def fmt(
    files: Annotated[list[str], Argument(metavar="FILE...", help="The .sjn files, or - for standard input.")],
    check: Annotated[bool, Option("--check", help="Write nothing, and fail if a file would change.")] = False,
    diff: Annotated[bool, Option("--diff", help="Write nothing, and show what would change.")] = False,
    confine: o.AlwaysConfined = False,
    as_json: o.Json = False,
) -> None:
    """Lay out models evenly, keeping their comments and their meaning."""
    with o.faults(as_json):
        for name in files:
            _check_is_formattable(name, alone=len(files) == 1)
    records: list[dict[str, object]] = []  # each file's JSON
    diagnostics: list[Diagnostic] = []
    status = 0
    for name in dict.fromkeys(files):
        try:
            records.append(_format_file(name, check, diff, as_json))
        except ModelError as fault:
            diagnostics += fault.diagnostics
            status = max(status, o.FAULT_IN_MODEL)
        except CallError as fault:
            diagnostics.append(error("call", fault.message, hint=fault.hint))
            status = o.WRONG_CALL
    if check:
        for name in (str(record["file"]) for record in records if record["changed"]):
            message = "The text is not formatted." if name == _STANDARD_INPUT else f"`{name}` is not formatted."
            diagnostics.append(error("layout", message, hint="Run this again without `--check`."))
            status = max(status, o.FAULT_IN_MODEL)
    sys.stdout.flush()
    o.report(diagnostics)
    if as_json:
        o.print_json({"files": records, "diagnostics": [diagnostic.to_dict() for diagnostic in diagnostics]})
    raise Exit(status)


def _check_is_formattable(name: str, *, alone: bool) -> None:
    if name == _STANDARD_INPUT and not alone:
        raise CallError("`-` cannot be given with other files.", "Format standard input by itself.")
    if Path(name).suffix.lower() in TREEAGE_SUFFIXES:
        hint = f"`sojourn import {name}` turns it into a .sjn file."
        raise CallError(f"`{name}` is a TreeAge file, and only .sjn files are formatted.", hint)
    if find_shipped(name):
        hint = f"`sojourn examples {name}` copies it here, to edit and format."
        raise CallError(f"`{name}` is a shipped model, not a file of yours.", hint)


def _format_file(name: str, check: bool, diff: bool, as_json: bool) -> dict[str, object]:
    from sojourn.grammar.formatter import format_source

    piped = name == _STANDARD_INPUT
    content = _read_standard_input() if piped else read_bytes(Path(name), MAX_SOURCE_BYTES)
    source = decode("<stdin>" if piped else name, content)
    text = format_source(source)
    record: dict[str, object] = {"file": name, "changed": text != source.text}
    if diff:
        record["diff"] = changes = _diff(source, text)
        sys.stdout.write("" if as_json else "\n".join(map(printable, changes.expandtabs(4).split("\n"))))
    if check or diff:
        return record
    if piped and as_json:
        record["text"] = text
    elif piped:
        sys.stdout.buffer.write(_encode_like(content, source, text) if record["changed"] else content)
    elif record["changed"]:
        write_file(name, _encode_like(content, source, text))
        o.wrote(Path(name))
    return record


def _read_standard_input() -> bytes:
    content = sys.stdin.buffer.read(MAX_SOURCE_BYTES + 1)
    if len(content) > MAX_SOURCE_BYTES:
        raise size_limit_error("<stdin>", MAX_SOURCE_BYTES)
    return content


def _diff(source: Source, text: str) -> str:
    old, new = (re.findall(".*\n|.+", version) for version in (source.text, text))
    lines = difflib.unified_diff(old, new, source.name, source.name)
    return "".join(line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines)


def _encode_like(content: bytes, source: Source, text: str) -> bytes:
    """The text with the old content's encoding, byte order mark and most common line ending."""
    encoding = detect_encoding(content)
    old = content.decode(encoding)
    endings = Counter(re.findall(r"\r\n?|\n", old))
    ending = max(endings, key=endings.__getitem__, default="\n")
    mark = "\ufeff" if old.startswith("\ufeff") else ""
    saved = (mark + text.replace("\n", ending)).encode(encoding)
    with suppress(ModelError):
        if decode(source.name, saved).text == text:  # an encoding that was guessed must be guessed again
            return saved
    message = f"`{source.name}` cannot be saved again in its own encoding, so it is left as it is."
    raise ModelError(error("file", message, hint="Save it as UTF-8, and format that."))
