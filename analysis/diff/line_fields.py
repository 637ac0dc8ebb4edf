"""Split a line into the fields that are compared, such as a param's value, distribution and range."""

import hashlib
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sojourn.analysis.diff.versions import ModelVersion, ScenarioFlag, SetFlag, WtpFlag
from sojourn.grammar import syntax as s
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.printer import print_formula, quote
from sojourn.grammar.wording import plural


class LineField(NamedTuple):
    """One part of a line: the canonical form that is compared, and the text that is shown."""

    canonical: Hashable
    text: str


def path_segment(line: s.Statement) -> str:
    """The line's part of a path, such as `state Sick` or `-> Dead`."""
    match line:
        case SetFlag():
            return f"--set {line.name.name}"
        case ScenarioFlag():
            return "--scenario"
        case WtpFlag():
            return "--wtp"
        case s.Param(names):
            return f"param {', '.join(name.name for name in names)}"
        case s.Declaration(name) | s.Set(name) | s.Target(name):
            return f"{type(line).__name__.lower()} {name.name}"
        case s.Pay(when=when):
            return f"{when} {line.name}".strip()
        case s.Branch(option=s.Name(option)):
            return f"option {option}"
        case s.Branch(label, target):
            return f"-> {(target.function if isinstance(target, s.Call) else target).name}" if target else label
    return type(line).__name__.lower()


def line_key(line: s.Statement) -> str:
    """The key that makes a line the same one in both versions. A let may become a param."""
    if isinstance(line, s.Param):
        return f"let {', '.join(sorted(name.name for name in line.names))}"
    if isinstance(line, s.Branch) and is_known_by_label(line):
        return f"branch {quote(line.label)}"
    return path_segment(line)


def is_known_by_label(line: s.Statement) -> bool:
    """Whether it is a branch that is known only by its label, which may change."""
    return isinstance(line, s.Branch) and not line.target and not line.option


def format_line(line: s.Statement) -> str:
    """Write a whole line, for when only one version has it."""
    if isinstance(line, SetFlag | WtpFlag):
        return print_formula(line.formula)
    if isinstance(line, ScenarioFlag):
        return ", ".join(line.scenarios)
    below = sum(1 for _ in line.walk()) - 1
    return f"{print_line(line)} (and {plural(below, 'line')} under it)" if below else print_line(line)


def line_wording(line: s.Statement) -> dict[str, str | None]:
    """The line's texts on which no result depends."""
    match line:
        case s.Param():
            return {"description": line.description, "source": line.source}
        case s.Payoff():
            decimals = print_formula(line.decimals) if line.decimals else None
            hidden = "hidden" if line.hidden else None
            return {"label": line.label, "currency": line.currency, "decimals": decimals, "hidden": hidden}
        case s.Declaration():
            return {"label": line.label}
        case s.Branch(label, option=option):
            return {"label": None if option and option.name == label else label or None}
    return {}


def line_fields(line: s.Statement, version: ModelVersion) -> dict[str, LineField]:
    """A line's fields by name. Its main formula has the name "". A table's cells are compared in `cells.py`."""
    canonical = version.canonicaliser.formula

    def formula(part: s.Formula | None) -> LineField | None:
        return LineField(canonical(part), print_formula(part)) if part else None

    fields: dict[str, LineField | None] = {}
    match line:
        case s.Param():
            fields = _param(line, version)
        case s.Let():
            fields = {"": formula(line.formula), "kind": _word("let"), "arguments": _word(_listed(line.parameters))}
        case s.Subtree():
            fields = {"arguments": _word(_listed(line.parameters))}
        case s.Table():
            fields = {"keys": _word(" ".join(word for word in ("interpolate", "clamp") if getattr(line, word)))}
        case s.Payoff(_, discount):
            is_zero = canonical(discount) == canonical(s.Number(Fraction(0)))
            fields = {"discount": None if is_zero else formula(discount)}
            fields["discounting"] = _word(" ".join(word for word in ("chained", "yearly") if getattr(line, word)))
        case s.Compare(cost, effect, averted, wtp):
            fields = {"": _word(print_line(s.Compare(cost, effect, averted))), "wtp": formula(wtp)}
        case s.Outcome():
            fields = {"": formula(line.formula)}
        case s.Measure(_, amount, over):
            fields = {"": formula(amount), "over": formula(over)}
        case s.Cycle(length, unit) | s.Horizon(length, unit):
            years = s.YEARS_IN.get(unit)
            normalised = ("year", canonical(length, years)) if years else (unit, canonical(length))
            is_rounded = isinstance(line, s.Horizon) and line.about
            fields = {"": LineField((*normalised, is_rounded), print_line(line).partition(" ")[2])}
        case s.Timing(method, weights):
            fields = {"": LineField((method, canonical(weights)), print_line(line).partition(" ")[2])}
        case s.Pay(_, amount, per):
            normalised = ("year", canonical(amount, 1 / s.YEARS_IN[per])) if per else ("", canonical(amount))
            fields = {"": LineField(normalised, print_formula(amount) + (f" per {per}" if per else ""))}
        case s.Branch(_, target, chance, at, since_entry):
            text = print_formula(chance) if chance else ""
            fields = {"": LineField((at, since_entry, canonical(chance)), line.phrase_hazard(text) if at else text)}
            fields["arguments"] = formula(target) if isinstance(target, s.Call) and target.arguments else None
        case s.State():
            fields = {"": _word("absorbing" if line.absorbing else "")}
        case s.Group(_, names) | s.Calibrate(names):
            fields = {"": LineField(tuple(sorted({name.name for name in names})), _listed(names))}
        case ScenarioFlag():
            fields = {"": _word(format_line(line))}
        case s.Branches(word) | s.Moves(word):
            fields = {"": _word(word)}
        case s.Track(_, initial, limits):
            fields = {"": formula(initial), "limits": _range(limits, version)}
        case s.Trait(_, call, each_cycle):
            fields = {"": LineField(version.canonicaliser.distribution(call), print_formula(call))}
            fields["drawn"] = _word("each cycle" if each_cycle else "once")
        case s.Target(_, value, call, by, where):
            likelihood = LineField((call.function.name, *map(canonical, call.arguments)), print_formula(call))
            fields = {"": formula(value), "by": formula(by), "where": formula(where), "likelihood": likelihood}
        case _:
            fields = _every_field(line, version)
    return {name: field for name, field in fields.items() if field}


def canonical_line(line: s.Statement, version: ModelVersion) -> str:
    """A line's key and fields as one text, without its label and the lines under it."""
    fields = sorted((name, str(field.canonical)) for name, field in line_fields(line, version).items())
    return f"{'' if is_known_by_label(line) else line_key(line)}{fields}"


def implied_value(line: s.Statement, field: str, version: ModelVersion) -> str | None:
    """The text of a field that is not written: a param without a value takes its distribution's mean."""
    if not isinstance(line, s.Param) or line.values or not line.distribution:
        return None
    inputs = version.model.program.inputs
    for name in line.names:
        if field == _value_field(line, name) and "." not in name.name:
            values = (inputs.base.inputs[i][0] for i, entry in enumerate(inputs.inputs) if entry.span == name.span)
            return next((f"{value:.6g}, the mean" for value in values), None)
    return None


def _value_field(line: s.Param, name: s.Name) -> str:
    return name.name if len(line.names) > 1 else ""


def _every_field(line: s.Statement, version: ModelVersion) -> dict[str, LineField | None]:
    """Compare a line with no rule of its own field by field, so that no part of a new statement is overlooked."""
    compared_elsewhere = {"span", "body", "notes", "label", "family", "factors", "override"}
    if isinstance(line, s.Declaration | s.Set):
        compared_elsewhere.add("name")
    fields: dict[str, LineField | None] = {}
    for name in (name for name in vars(line) if name not in compared_elsewhere):
        value = getattr(line, name)
        if isinstance(value, s.Formula | tuple):
            formulas = value if isinstance(value, tuple) else (value,)
            canonical = tuple(map(version.canonicaliser.formula, formulas))
            fields[name] = LineField(canonical, ", ".join(map(print_formula, formulas)))
        else:
            fields[name] = _word(name if value is True else value or "")
    return {"": fields.popitem()[1]} if len(fields) == 1 else fields


def _word(text: str) -> LineField | None:
    return LineField(text, text) if text else None


def _listed(names: Sequence[s.Name]) -> str:
    return ", ".join(name.name for name in names)


def _range(ends: Sequence[s.Formula], version: ModelVersion) -> LineField | None:
    text = ("±" if len(ends) == 1 else "") + " .. ".join(map(print_formula, ends))
    return LineField(tuple(map(version.canonicaliser.formula, ends)), text) if ends else None


def _param(line: s.Param, version: ModelVersion) -> dict[str, LineField | None]:
    values: dict[str, LineField | None] = {
        _value_field(line, name): LineField(version.canonicaliser.formula(value), print_formula(value))
        for name, value in zip(line.names, line.values, strict=False)
    }
    # A member may well be named `range`, and no name ends in a space.
    pad = " " if len(line.names) > 1 else ""
    distribution = _distribution(line, line.distribution, version) if line.distribution else None
    others = {"kind": _word("param"), "distribution": distribution, "range": _range(line.range, version)}
    return values | {name + pad: field for name, field in others.items()}


def _distribution(line: s.Param, call: s.Call, version: ModelVersion) -> LineField:
    """A joint input's members may stand in any order."""
    order = sorted(range(len(line.names)), key=lambda index: line.names[index].name)
    text, canonical = print_formula(call if call.arguments else call.function), version.canonicaliser.formula
    if (rows := version.draws.get(line.span)) is not None:
        rows = rows[:, order] if rows.shape[1] == len(order) else rows
        checksum = hashlib.blake2b((rows[np.lexsort(rows.T)] + 0.0).tobytes()).hexdigest()
        return LineField(checksum, f"{text}: {plural(len(rows), 'row')}, checksum {checksum[:8]}")
    # A line that this run does not apply, such as another scenario's, has been neither read nor checked.
    if call.function.name == "draws":
        checksum = version.checksum_of_files(line)
        return LineField((checksum, version.canonicaliser.distribution(call)), f"{text}: checksum {checksum[:8]}")
    if call.function.name == "dirichlet" and not call.keywords and len(call.arguments) == len(order):
        return LineField(tuple(canonical(call.arguments[index]) for index in order), f"{_listed(line.names)} ~ {text}")
    matrix = [row.parts for argument in call.arguments[:1] for row in argument.parts if isinstance(row, s.List)]
    if call.function.name == "mvnormal" and list(map(len, matrix)) == [len(order)] * len(order):
        covariances = tuple(canonical(matrix[i][j]) for i in order for j in order)
        return LineField(covariances, f"{_listed(line.names)} ~ {text}")
    return LineField(version.canonicaliser.distribution(call), text)
