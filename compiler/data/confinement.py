"""Report the files that lie outside a model's folder. A model from someone else could name any file."""

from sojourn.compiler.data.table_files import find_data_files
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, warning
from sojourn.grammar.sources import SourceProvider


def refuse_outside_files(file: s.File, sources: SourceProvider) -> None:
    """Raise one error for each data file that `--confine` refuses, before any data is read."""
    refusals = [refusal for name in find_data_files(file) if (refusal := sources.find_refusal(name))]
    if refusals:
        raise ModelError(*refusals)


def outside_file_warnings(file: s.File, sources: SourceProvider, output: str) -> list[Diagnostic]:
    """Warnings for an `output`, such as a report, that shows the data and is made to be passed on."""
    hint = "Make sure that you mean to pass it on. `--confine` refuses such files."
    warnings = []
    for name in (*(used.name for used in file.used), *find_data_files(file)):
        if sources.is_outside(name):
            message = f"{sources.describe_outside(name)}, and its data can go into the {output}."
            warnings.append(warning("outside-file", message, name.span, hint))
    return warnings
