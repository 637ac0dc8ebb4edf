"""The model's params, tables and definitions, as they hold in this run."""

from dataclasses import dataclass, replace

from sojourn.analysis.formatting import join_parts
from sojourn.analysis.sensitivity.parameters import parameter_ranges
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Location
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula
from sojourn.grammar.wording import format_number, plural
from sojourn.render.text import TextTable
from sojourn.report.blocks import Aside, Collapsible, PageBlock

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
    change: str  # what `--set` or a scenario does to it


@dataclass(frozen=True)
class DefinitionRow:
    """A let, tracker, trait, measure, outcome, weight or target, as it is written."""

    text: str
    location: Location
    change: str


def list_params(model: CheckedModel) -> list[ParamRow]:
    """A row for each param, with its value, range and distribution in this run."""
    inputs, changes, rows = model.program.inputs, _describe_changes(model), []
    ranges = {item.name: (item.low, item.high) for item in parameter_ranges(model)} if model.cohort_base_case else {}
    for line in model.declarations.params:
        call = line.distribution
        distribution = print_formula(call if call.arguments else call.function) if call else ""
        if call and len(line.names) > 1 and inputs.joint_by_input.keys() & inputs.params.get(line.names[0].name, ()):
            distribution += f", {len(line.names)} together"
        for place, name in enumerate(declared.name for declared in line.names):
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
            row = ParamRow(name, line.span.location, *texts, changes.get(name, ""))
            if name in model.scenario_lets:
                row = replace(row, value="replaced", formula="", range="", distribution="")
            elif name in model.request.replaced:
                row = replace(row, formula="", range="", distribution="")
            elif any(let.name.name == name for let in model.request.overrides):
                row = replace(row, formula="", change=f"{row.change} Its range and distribution come before that.")
            rows.append(row)
    return rows


def list_definitions(model: CheckedModel) -> dict[str, list[DefinitionRow]]:
    """The definitions, by where they hold. Those inside a tree are left to the source, where their place shows."""
    file, changes = model.declarations.file, _describe_changes(model)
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
