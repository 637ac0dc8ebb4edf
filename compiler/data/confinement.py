"""Find the data files that lie outside a model's folder. A model from someone else could name any file."""

from __future__ import annotations

import os
from pathlib import Path

from sojourn.compiler.data.table_files import data_files
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning


def is_outside(path: Path, folder: Path) -> bool:
    """Whether the path leaves the folder, once `..` and links are followed."""
    if path.drive.startswith("\\\\") and path.drive != folder.absolute().drive:
        return True  # to follow a network path, Windows would sign in to its server
    try:
        return not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))
    except (OSError, ValueError):
        return True


def refuse_outside_files(file: s.File, folder: Path) -> None:
    """For `--confine`. It runs before any data is read, so that no message can quote such a file."""
    hint = "If the model should read it, copy it into the model's folder, or leave out `--confine`."
    faults = [
        error("outside-file", f"{_where(text, path, folder)}, and `--confine` refuses it.", text.span, hint)
        for text, path in _outside_files(file, folder)
    ]
    if faults:
        raise ModelError(*faults)


def outside_file_warnings(file: s.File, folder: Path, output: str) -> list[Diagnostic]:
    """For an `output`, such as a report, that shows the data and is made to be passed on."""
    hint = "Make sure that you mean to pass it on. `--confine` refuses such files."
    return [
        warning(
            "outside-file", f"{_where(text, path, folder)}, and its data can go into the {output}.", text.span, hint
        )
        for text, path in _outside_files(file, folder)
    ]


def _outside_files(file: s.File, folder: Path) -> list[tuple[s.Text, Path]]:
    return [(text, path) for text, path in data_files(file, folder) if is_outside(path, folder)]


def _where(text: s.Text, path: Path, folder: Path) -> str:
    if Path(os.path.normpath(path.absolute())).is_relative_to(os.path.normpath(folder.absolute())):
        return f"`{text.value}` leads out of the model's folder through a link"
    return f"`{text.value}` lies outside the model's folder"
