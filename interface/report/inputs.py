"""The model's params, tables and definitions, as they hold in this run."""

from dataclasses import dataclass, replace

from sojourn.analysis.formatting import join_parts
from sojourn.analysis.sensitivity.parameters import parameter_ranges
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.table_files import grid_in_place, read_grid
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import format_number, plural
from sojourn.render.text import TextTable
from sojourn.report.parts import Fold, Note, Part

_MAX_ROWS, _MAX_UNFOLDED_ROWS = 120, 30
_DEFINED = (s.Let, s.Track, s.Trait, s.Measure, s.Weight, s.Target)


@dataclass(frozen=True)
class ParamRow:
    """A row of the table of params. `change` says what `--set` or a scenario does to it."""

    name: str
    line: int
    description: str
    source: str
    value: str
    formula: str
    range: str
    distribution: str
    change: str = ""


@dataclass(frozen=True)
class DefinitionRow:
    """A let, tracker, trait, measure, weight or target, as it is written."""

    text: str
    line: int
    change: str


def params(model: CheckedModel) -> list[ParamRow]:
    """A row for each param, with its value, range and distribution in this run."""
    inputs, changes, found = model.program.inputs, _changes(model), []
    ranges = {each.name: (each.low, each.high) for each in parameter_ranges(model)} if model.cohort_base_case else {}
    for line in model.declarations.params:
        call = line.distribution
        distribution = print_formula(call if call.arguments else call.function) if call else ""
        if call and len(line.names) > 1 and inputs.joint_by_input.keys() & inputs.params.get(line.names[0].name, ()):
            distribution += f", {len(line.names)} together"
        for place, name in enumerate(each.name for each in line.names):
            formula = line.values[place] if place < len(line.values) else None
            written = "" if formula is None or isinstance(formula, s.Number) else print_formula(formula)
            limits = ("±" if len(line.range) == 1 else "") + " to ".join(map(print_formula, line.range))
            value = "by row"
            if name in model.params:
                index = inputs.params[name][0]
                value = format_number(inputs.base.scalar(model.params[name]))
                if inputs.has_range(index):
                    limits = " to ".join(map(format_number, ranges.get(name) or inputs.range(index)))
            prior = " (prior)" if s.Name(name) in model.declarations.calibrated else ""
            texts = line.description or "", line.source or "", value, written, limits, distribution + prior
            param = ParamRow(name, line.span.line, *texts, changes.get(name, ""))
            if name in model.scenario_lets:
                param = replace(param, value="replaced", formula="", range="", distribution="")
            elif name in model.request.replaced:
                param = replace(param, formula="", range="", distribution="")
            elif param.change:
                param = replace(
                    param, formula="", change=f"{param.change} Its range and distribution come before that."
                )
            found.append(param)
    return found


def definitions(model: CheckedModel) -> dict[str, list[DefinitionRow]]:
    """The definitions, by where they hold. Those inside a tree are left to the source, where their place shows."""
    file, changes = model.declarations.file, _changes(model)
    owners: dict[str, s.Statement] = {"": file}
    nouns = {s.Markov: "Chain", s.Subgroup: "Subgroup", s.Strategy: "Strategy", s.Scenario: "Scenario"}
    for kind, noun in nouns.items():
        for owner in file.lines(kind):
            owners[join_parts(": ", f"{noun} {owner.name.name}", owner.label)] = owner
    found = {
        title: [
            DefinitionRow(
                print_line(line).removeprefix("let "),
                line.span.line,
                changes.get(line.name.name, "") if owner is file and isinstance(line, s.Let) else "",
            )
            for line in owner.body
            if isinstance(line, _DEFINED)
        ]
        for title, owner in owners.items()
    }
    return {title: lines for title, lines in found.items() if lines}


def tables(model: CheckedModel) -> list[Part]:
    """The model's tables as written, before `per` divides them."""
    parts: list[Part] = []
    for table in model.declarations.tables.values():
        grid = read_grid(table.file, table.sheet, model.request.sources) if table.file else grid_in_place(table)
        header, *rows = grid.rows
        title = print_line(replace(table, file=None, sheet=None)).removeprefix("table ")
        shown = TextTable(title, header, rows[:_MAX_ROWS])
        parts.append(Fold(f"{title}: {plural(len(rows), 'row')}", [shown]) if len(rows) > _MAX_UNFOLDED_ROWS else shown)
        if len(rows) > _MAX_ROWS:
            where = "its file" if table.file else "the source"
            parts.append(Note(f"`{table.name.name}` has {plural(len(rows) - _MAX_ROWS, 'more row')} in {where}."))
    return parts


def _changes(model: CheckedModel) -> dict[str, str]:
    found = {let.name.name: f"Set to {print_formula(let.formula)} for this run." for let in model.request.overrides}
    for scenario in model.scenarios:
        subject = "The scenario" if len(model.scenarios) == 1 else f"The scenario {scenario.name.name}"
        for let in scenario.lines(s.Let):
            name = let.name.name
            found[name] = f"{found.get(name, '')} {subject} makes it {print_formula(let.formula)}.".strip()
    return found
