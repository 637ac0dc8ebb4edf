"""The covariance matrix of each `mvnormal`, as a table."""

from dataclasses import dataclass

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import format_number, join_words
from sojourn.render.text import TextTable


@dataclass(frozen=True)
class CovarianceTable:
    """One `mvnormal` line's matrix, to which each member's row in the table of params links."""

    anchor: str
    table: TextTable


def tabulate_covariances(model: CheckedModel, line: s.Param) -> CovarianceTable | None:
    """The line's matrix in this run, with each formula beside its value. None if it is no `mvnormal`."""
    inputs, names = model.program.inputs, [name.name for name in line.names]
    if line.distribution is None or line.distribution.function.name != "mvnormal":
        return None
    joint = inputs.joint_by_input[inputs.params[names[0]][0]]
    (matrix,) = line.distribution.arguments
    rows = [
        [name, *map(_describe_cell, written.parts, values.tolist())]
        for name, written, values in zip(names, matrix.parts, inputs.covariances(joint), strict=True)
    ]
    table = TextTable(f"Covariances of {join_words(names, most=3)}", ["Param", *_without_stem(names)], rows)
    return CovarianceTable(f"covariances-{joint.members[0]}", table)


def _without_stem(names: list[str]) -> list[str]:
    """The columns' headings: `…shape` for `os_weibull_shape`, or a spline's matrix would be wider than the page."""
    stem = names[0].rpartition("_")[0]
    while stem and not all(name.startswith(f"{stem}_") for name in names):
        stem = stem.rpartition("_")[0]
    return [f"…{name.removeprefix(f'{stem}_')}" for name in names] if stem else names


def _describe_cell(formula: s.Formula, value: float) -> str:
    is_number = not any(isinstance(part, s.Name) for part in formula.walk())
    return format_number(value) if is_number else f"{print_formula(formula)} = {format_number(value)}"
