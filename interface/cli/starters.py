"""The commands that give a user a model to begin from."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from sojourn.analysis.errors import CallError
from sojourn.cli import options as o
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import join_names, suggest
from sojourn.models import shipped
from sojourn.render.output import check_suffix, write_file
from sojourn.render.text import TextTable, to_text

Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .sjn file to write.")] = Path("model.sjn"),
    tree: Annotated[bool, typer.Option("--tree", help="Begin from a decision tree, not a Markov chain.")] = False,
    force: Force = False,
    confine: o.AlwaysConfined = False,
    as_json: o.Json = False,
) -> None:
    """Write a small, commented model to begin from."""
    with o.faults(as_json):
        _copy("teaching_tree" if tree else "teaching_chain", file, force, as_json)


def examples(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The shipped model to copy.")] = None,
    output: Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Where to copy it.")] = None,
    force: Force = False,
    confine: o.AlwaysConfined = False,
    as_json: o.Json = False,
) -> None:
    """List the shipped models, or copy one to edit."""
    with o.faults(as_json):
        models = shipped()
        if name is None and output is not None:
            raise CallError("Say which model to copy.", f"Choose {join_names(models, 'or')}.")
        if name is not None:
            if name not in models:
                hint = suggest(name, models, f"Choose {join_names(models, 'or')}.")
                raise ModelError(error("unknown-model", f"There is no shipped model `{name}`.", hint=hint))
            _copy(
                name, output / models[name].name if output and output.is_dir() else output or Path(name), force, as_json
            )
            return
        rows = [[name, _title(path)] for name, path in models.items()]
        if as_json:
            o.print_json({"examples": [{"name": name, "title": title} for name, title in rows], "diagnostics": []})
        else:
            table = TextTable("", ["Name", "Title"], rows, text_columns=frozenset({1}))
            advice = "Run one with `sojourn run NAME`, or copy it here with `sojourn examples NAME`."
            sys.stdout.write(to_text([table, advice]) + "\n")


def _title(path: Path) -> str:
    title = re.search(r'^title "(.*)"', path.read_text(encoding="utf-8"), re.MULTILINE)
    return title[1] if title else ""


def _copy(name: str, file: Path, force: bool, as_json: bool) -> None:
    file = file if file.suffix or not file.name else file.with_suffix(".sjn")
    check_suffix(file, ["sjn"])
    if not force and (file.is_symlink() or file.exists()):
        raise CallError(f"`{file}` already exists.", "Choose another name, or add `--force` to replace it.")
    write_file(file, shipped()[name].read_bytes())
    sys.stderr.write(f"Wrote {file}. Run it with: sojourn run {file}\n")
    if as_json:
        o.print_json({"file": str(file), "diagnostics": []})
