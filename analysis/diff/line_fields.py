"""What one line says, piece by piece, and what it is called."""

from __future__ import annotations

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
    meaning: Hashable
    text: str


def heading(line: s.Statement) -> str:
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
        case s.Pay(payoff, when=when):
            return f"{when} {payoff.name}".strip()
        case s.Branch(option=s.Name(option)):
            return f"option {option}"
        case s.Branch(label, target):
            return f"-> {(target.function if isinstance(target, s.Call) else target).name}" if target else label
    return type(line).__name__.lower()


def identity(line: s.Statement) -> str:
    """What makes a line the same one in both versions. A let may become a param."""
    if isinstance(line, s.Param):
        return f"let {', '.join(sorted(name.name for name in line.names))}"
    return f"branch {quote(line.label)}" if is_labelled(line) and isinstance(line, s.Branch) else heading(line)


def is_labelled(line: s.Statement) -> bool:
    return isinstance(line, s.Branch) and not line.target and not line.option


def written(line: s.Statement) -> str:
    """For a line that only one version has."""
    if isinstance(line, SetFlag | WtpFlag):
        return print_formula(line.formula)
    if isinstance(line, ScenarioFlag):
        return ", ".join(line.scenarios)
    below = sum(1 for _ in line.walk()) - 1
    return print_line(line) + f" (and {plural(below, 'line')} under it)" * bool(below)


def wording(line: s.Statement) -> dict[str, str | None]:
    """What no result depends on."""
    match line:
        case s.Param():
            return {"description": line.description, "source": line.source}
        case s.Declaration():
            return {"label": line.label}
        case s.Branch(label, option=option):
            return {"label": None if option and option.name == label else label or None}
    return {}


def aspects(line: s.Statement, version: ModelVersion) -> dict[str, LineField]:
    """By their names. The line's main formula has none. A table's cells are compared apart."""
    meaning = version.meanings.of

    def formula(own: s.Formula | None) -> LineField | None:
        return LineField(meaning(own), print_formula(own)) if own else None

    found: dict[str, LineField | None] = {}
    match line:
        case s.Param():
            found = _param(line, version)
        case s.Let():
            found = {"": formula(line.formula), "kind": _word("let"), "arguments": _word(_listed(line.parameters))}
        case s.Subtree():
            found = {"arguments": _word(_listed(line.parameters))}
        case s.Table():
            found = {"keys": _word(" ".join(["interpolate"] * line.interpolate + ["clamp"] * line.clamp))}
        case s.Payoff(_, discount):
            found = {"discount": formula(discount) if meaning(discount) != meaning(s.Number(Fraction(0))) else None}
            found["discounting"] = _word("chained" if line.chained else "")
        case s.Compare(cost, effect, averted, wtp):
            found = {"": _word(print_line(s.Compare(cost, effect, averted))), "wtp": formula(wtp)}
        case s.Measure(_, amount, over):
            found = {"": formula(amount), "over": formula(over)}
        case s.Cycle(length, unit) | s.Horizon(length, unit):
            years = s.YEARS_IN.get(unit)
            own = ("year", meaning(length, years)) if years else (unit, meaning(length))
            found = {"": LineField(own, print_line(line).partition(" ")[2])}
        case s.Timing(method, weights):
            found = {"": LineField((method, meaning(weights)), print_line(line).partition(" ")[2])}
        case s.Pay(_, amount, per):
            own = ("year", meaning(amount, 1 / s.YEARS_IN[per])) if per else ("", meaning(amount))
            found = {"": LineField(own, print_formula(amount) + f" per {per}" * bool(per))}
        case s.Branch(_, target, chance, at_rate):
            text = "at rate " * at_rate + (print_formula(chance) if chance else "")
            found = {"": LineField((at_rate, meaning(chance)), text)}
            found["arguments"] = formula(target) if isinstance(target, s.Call) and target.arguments else None
        case s.State():
            found = {"": _word("absorbing" * line.absorbing)}
        case s.Group(_, names) | s.Calibrate(names):
            found = {"": LineField(tuple(sorted({name.name for name in names})), _listed(names))}
        case ScenarioFlag():
            found = {"": _word(written(line))}
        case s.Branches(word):
            found = {"": _word(word)}
        case s.Track(_, initial, limits):
            found = {"": formula(initial), "limits": _range(limits, version)}
        case s.Trait(_, call, each_cycle):
            found = {"": LineField(version.meanings.of_distribution(call), print_formula(call))}
            found["drawn"] = _word("each cycle" if each_cycle else "once")
        case s.Target(_, value, call, by, where):
            likelihood = LineField((call.function.name, *map(meaning, call.arguments)), print_formula(call))
            found = {"": formula(value), "by": formula(by), "where": formula(where), "likelihood": likelihood}
        case _:
            found = _every_field(line, version)
    return {name: aspect for name, aspect in found.items() if aspect}


def implied(line: s.Statement, aspect: str, version: ModelVersion) -> str | None:
    """The value of a param that has none written."""
    inputs = version.model.program.inputs
    for name in line.names if isinstance(line, s.Param) and line.distribution and not line.values else ():
        if isinstance(line, s.Param) and aspect == name.name * (len(line.names) > 1) and "." not in name.name:
            values = (inputs.base.inputs[i][0] for i, entry in enumerate(inputs.inputs) if entry.span == name.span)
            return next((f"{value:.6g}, the mean" for value in values), None)
    return None


def _every_field(line: s.Statement, version: ModelVersion) -> dict[str, LineField | None]:
    """Compare a line with no rule of its own field by field, so that no part of a new statement is overlooked."""
    compared_elsewhere = {"span", "body", "notes", "label"}
    if isinstance(line, s.Declaration | s.Set):
        compared_elsewhere.add("name")
    fields: dict[str, LineField | None] = {}
    for name in (name for name in vars(line) if name not in compared_elsewhere):
        value = getattr(line, name)
        if isinstance(value, s.Formula | tuple):
            formulas = value if isinstance(value, tuple) else (value,)
            fields[name] = LineField(tuple(map(version.meanings.of, formulas)), ", ".join(map(print_formula, formulas)))
        else:
            fields[name] = _word(name if value is True else value or "")
    return {"": fields.popitem()[1]} if len(fields) == 1 else fields


def _word(text: str) -> LineField | None:
    return LineField(text, text) if text else None


def _listed(names: Sequence[s.Name]) -> str:
    return ", ".join(name.name for name in names)


def _range(ends: Sequence[s.Formula], version: ModelVersion) -> LineField | None:
    text = "±" * (len(ends) == 1) + " .. ".join(map(print_formula, ends))
    return LineField(tuple(map(version.meanings.of, ends)), text) if ends else None


def _param(line: s.Param, version: ModelVersion) -> dict[str, LineField | None]:
    found: dict[str, LineField | None] = {
        name.name * (len(line.names) > 1): LineField(version.meanings.of(value), print_formula(value))
        for name, value in zip(line.names, line.values, strict=False)
    }
    # A member may well be named `range`, and no name ends in a space.
    pad = " " * (len(line.names) > 1)
    distribution = _distribution(line, line.distribution, version) if line.distribution else None
    own = {"kind": _word("param"), "distribution": distribution, "range": _range(line.range, version)}
    return found | {name + pad: aspect for name, aspect in own.items()}


def _distribution(line: s.Param, call: s.Call, version: ModelVersion) -> LineField:
    """A joint input's members may stand in any order."""
    order = sorted(range(len(line.names)), key=lambda index: line.names[index].name)
    text, meaning = print_formula(call if call.arguments else call.function), version.meanings.of
    if (rows := version.draws.get(line.span)) is not None:
        rows = rows[:, order] if rows.shape[1] == len(order) else rows
        checksum = hashlib.blake2b((rows[np.lexsort(rows.T)] + 0.0).tobytes()).hexdigest()
        return LineField(checksum, f"{text}: {plural(len(rows), 'row')}, checksum {checksum[:8]}")
    if call.function.name == "dirichlet" and not call.keywords:
        return LineField(tuple(meaning(call.arguments[index]) for index in order), f"{_listed(line.names)} ~ {text}")
    if call.function.name == "mvnormal":
        matrix = [row.parts for row in call.arguments[0].parts if isinstance(row, s.List)]
        return LineField(tuple(meaning(matrix[i][j]) for i in order for j in order), f"{_listed(line.names)} ~ {text}")
    return LineField(version.meanings.of_distribution(call), text)
