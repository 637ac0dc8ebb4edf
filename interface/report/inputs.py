"""The model's params, tables and definitions, as they hold in this run."""

import math
import re
from dataclasses import dataclass, field, replace

from sojourn.analysis.formatting import join_parts
from sojourn.analysis.sensitivity.parameters import parameter_ranges
from sojourn.analysis.sensitivity.spare import find_spare_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Location
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import format_number, plural
from sojourn.render.text import TextTable
from sojourn.report.blocks import Aside, Collapsible, PageBlock
from sojourn.report.covariances import CovarianceTable, tabulate_covariances

_MAX_ROWS, _MAX_OPEN_ROWS = 120, 30
_DEFINITIONS = (s.Let, s.For, s.Where, s.Track, s.Trait, s.Measure, s.Outcome, s.Weight, s.Target)


@dataclass(frozen=True)
class ParamRow:
    """A row of the table of params."""

    name: str
    location: Location
    description: str
    source: str
    value: str
    formula: str
    range: str
    distribution: str
    change: str = ""  # what `--set` or a scenario does to it
    matrix: str = ""  # the anchor of its covariances


@dataclass(frozen=True)
class DefinitionRow:
    """A let, tracker, trait, measure, outcome, weight or target, as it is written."""

    text: str
    location: Location
    change: str


@dataclass(frozen=True)
class ParamListing:
    """A table of params, and the matrices of those among them that are drawn from an `mvnormal`."""

    rows: list[ParamRow] = field(default_factory=list)
    matrices: list[CovarianceTable] = field(default_factory=list)


def list_params(model: CheckedModel) -> tuple[ParamListing, ParamListing]:
    """The model's params in this run, and apart from them the lines of used files that it leaves unused."""
    changes, spare = _describe_changes(model), find_spare_names(model)
    ranges = {item.name: (item.low, item.high) for item in parameter_ranges(model)} if model.cohort_base_case else {}
    used, unused = ParamListing(), ParamListing()
    for line in model.declarations.params:
        is_spare = all(name.name in spare and name.name not in changes for name in line.names)
        listing, matrix = unused if is_spare else used, tabulate_covariances(model, line)
        listing.matrices.extend([matrix] if matrix else [])
        for place, name in enumerate(declared.name for declared in line.names):
            row = _describe_param(model, line, place, ranges.get(name))
            row = replace(row, change=changes.get(name, ""), matrix=matrix.anchor if matrix else "")
            if name in model.scenario_lets:
                row = replace(row, value="replaced", formula="", range="", distribution="", matrix="")
            elif name in model.request.replaced:
                row = replace(row, formula="", range="", distribution="", matrix="")
            elif any(let.name.name == name for let in model.request.overrides):
                row = replace(row, formula="", change=f"{row.change} Its range and distribution come before that.")
            listing.rows.append(row)
    return used, unused


def _describe_param(model: CheckedModel, line: s.Param, place: int, ends: tuple[float, float] | None) -> ParamRow:
    inputs, name = model.program.inputs, line.names[place].name
    formula = line.values[place] if place < len(line.values) else None
    written = "" if formula is None or _is_number(formula) else print_formula(formula)
    limits = ("±" if len(line.range) == 1 else "") + " to ".join(map(print_formula, line.range))
    value = "by row"
    if name in model.params:
        index = inputs.params[name][0]
        value = format_number(inputs.base.scalar(model.params[name]))
        if inputs.has_range(index):
            limits = " to ".join(map(format_number, ends or inputs.range(index)))
    prior = " (prior)" if s.Name(name) in model.declarations.calibrated else ""
    texts = line.description or "", line.source or "", value, written, limits
    return ParamRow(name, line.span.location, *texts, _describe_distribution(model, line, place) + prior)


def _is_number(formula: s.Formula) -> bool:
    """A negative number counts, or half of a fit's coefficients would be given twice."""
    return isinstance(formula, s.Number) or bool(re.fullmatch(r"-[\d._]+(e[-+]?\d+)?", print_formula(formula)))


def _describe_distribution(model: CheckedModel, line: s.Param, place: int) -> str:
    """As written, but a member of an `mvnormal` gives only its own part of the matrix."""
    inputs, call = model.program.inputs, line.distribution
    if call is None:
        return ""
    joint = inputs.joint_by_input.get(next(iter(inputs.params.get(line.names[0].name, ())), -1))
    if joint and joint.kind == "mvnormal":
        return f"mvnormal, SE {format_number(math.sqrt(inputs.covariances(joint)[place, place]))}"
    written = print_formula(call if call.arguments else call.function)
    return f"{written}, {len(line.names)} together" if joint and len(line.names) > 1 else written


def list_definitions(model: CheckedModel) -> dict[str, list[DefinitionRow]]:
    """The definitions, by where they hold. Those inside a tree are left to the source, where their place shows.

    So are the lets of used files that the model leaves unused.
    """
    file, changes = model.declarations.file, _describe_changes(model)
    spare = find_spare_names(model) - changes.keys()
    sections: dict[str, s.Statement] = {"": file}
    nouns: dict[type[s.Declaration], str] = {
        s.Markov: "Chain",
        s.Subgroup: "Subgroup",
        s.Strategy: "Strategy",
        s.Scenario: "Scenario",
    }
    for kind, noun in nouns.items():
        for owner in file.lines(kind):
            sections[join_parts(": ", f"{noun} {owner.name.name}", owner.label)] = owner
    rows: dict[str, list[DefinitionRow]] = {}
    for title, section in sections.items():
        if isinstance(section, s.Scenario) and section.bases:
            bases = ", ".join(base.name for base in section.bases)
            rows[title] = [DefinitionRow(f"starts from {bases}", section.span.location, "")]
        for line in section.body:
            if section is file and isinstance(line, s.Let) and line.name.name in spare:
                continue
            if isinstance(line, _DEFINITIONS) or (isinstance(line, s.Param) and section is not file):
                change = changes.get(line.name.name, "") if section is file and isinstance(line, s.Let) else ""
                text = print_line(line).removeprefix("let ")
                rows.setdefault(title, []).append(DefinitionRow(text, line.span.location, change))
    return rows


def list_tables(model: CheckedModel) -> list[PageBlock]:
    """The model's tables as written: the rows that `where` keeps, before `per` divides them."""
    blocks: list[PageBlock] = []
    for table in model.declarations.tables.values():
        header, *rows = model.lookups.loaded[table.name.name].grid.rows
        title = print_line(replace(table, file=None, sheet=None)).removeprefix("table ")
        block = TextTable(title, header, rows[:_MAX_ROWS])
        is_long = len(rows) > _MAX_OPEN_ROWS
        blocks.append(Collapsible(f"{title}: {plural(len(rows), 'row')}", [block]) if is_long else block)
        if len(rows) > _MAX_ROWS:
            where = "its file" if table.file else "the source"
            blocks.append(Aside(f"`{table.name.name}` has {plural(len(rows) - _MAX_ROWS, 'more row')} in {where}."))
    return blocks


def _describe_changes(model: CheckedModel) -> dict[str, str]:
    changes = {let.name.name: f"Set to {print_formula(let.formula)} for this run." for let in model.request.overrides}
    for scenario in model.scenarios:
        subject = "The scenario" if len(model.scenarios) == 1 else f"The scenario {scenario.name.name}"
        for declared in (declared.name for line in scenario.lines(s.Param) for declared in line.names):
            changes[declared] = f"{subject} replaces its line. {changes.get(declared, '')}".strip()
        for let in scenario.lines(s.Let):
            name = let.name.name
            changes[name] = f"{changes.get(name, '')} {subject} makes it {print_formula(let.formula)}.".strip()
    return changes
