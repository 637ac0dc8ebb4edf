"""A whole syntax tree to text. Parsing that text gives the same tree."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence

from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula, quote
from sojourn.grammar.wording import printable

_INDENT = "    "
_WIDTH = 120
_WORD = re.compile(r"[^\W\d_]\w*")
# A label that is one of these is quoted, so that it cannot be taken for the start of another kind of line.
_OPENING_WORDS = {
    "and",
    "or",
    "not",
    "table",
    "start",
    "state",
    "option",
    "let",
    "param",
    "cohort",
    "weight",
    "tunnels",
    "inflow",
    "share",
    "set",
    "calibrate",
    "target",
}


def print_model(file: s.File) -> str:
    lines: list[str] = []
    _body(file, "", lines)
    return "\n".join(lines).strip("\n") + "\n"


def _body(parent: s.Statement, indent: str, lines: list[str]) -> None:
    previous: s.Statement | None = None
    for statement in parent.body:
        if previous and isinstance(parent, s.File | s.Markov) and _stand_apart(previous, statement):
            lines.append("")
        lines += _comment(statement.notes, indent)
        if not isinstance(statement, s.Comment):
            lines.append(indent + print_line(statement))
            lines += _rows(statement.rows, indent + _INDENT) if isinstance(statement, s.Table) else ()
            _body(statement, indent + _INDENT, lines)
        previous = statement


def _stand_apart(first: s.Statement, second: s.Statement) -> bool:
    kinds = (
        s.Title,
        s.Payoff | s.Compare,
        s.Param,
        s.Let,
        s.Cycle | s.Horizon | s.Timing,
        s.Table,
        s.Track,
        s.Trait,
        s.Target,
    )
    alike = any(isinstance(first, kind) and isinstance(second, kind) for kind in kinds)
    return not alike or bool(isinstance(first, s.Table) and first.rows)


def _comment(notes: Sequence[str], indent: str) -> Iterator[str]:
    for line in (line for note in notes for line in note.splitlines() if line.strip()):
        for piece in textwrap.wrap(printable(line), max(_WIDTH - len(indent) - 3, 40), break_long_words=False):
            yield f"{indent}// {piece}"


def _rows(rows: Sequence[Sequence[s.Cell]], indent: str) -> Iterator[str]:
    texts = [[cell.text if re.fullmatch(r"[\w.+%-]+", cell.text) else quote(cell.text) for cell in row] for row in rows]
    widths = [
        max(len(row[column]) for row in texts if column < len(row)) for column in range(max(map(len, texts), default=0))
    ]
    for row in texts:
        yield (indent + "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=False))).rstrip()


def _optional(word: str, value: s.Formula | str | None) -> str:
    if value is None:
        return ""
    return f"{word} {quote(value) if isinstance(value, str) else print_formula(value)}".strip()


def _listed(formulas: Sequence[s.Formula]) -> str:
    return ", ".join(map(print_formula, formulas))


def _between(limits: Sequence[s.Formula]) -> str:
    return " .. ".join(map(print_formula, limits))


def _distribution(call: s.Call) -> str:
    return print_formula(call if call.arguments else call.function)


def print_line(statement: s.Statement) -> str:
    """The statement's own line."""
    return " ".join(
        filter(None, _declaration(statement) if isinstance(statement, s.Declaration) else _words(statement))
    )


def _declaration(line: s.Declaration) -> list[str]:
    parameters = f"({_listed(line.parameters)})" if isinstance(line, s.Let | s.Subtree) and line.parameters else ""
    words = [type(line).__name__.lower(), line.name.name + parameters, _optional("", line.label)]
    match line:
        case s.Payoff():
            words += [_optional("discount", line.discount), "chained" if line.chained else ""]
        case s.Measure():
            words += [_optional("=", line.amount), _optional("over", line.over)]
        case s.Let():
            words.append(_optional("=", line.formula))
        case s.Table():
            words += [_optional("from", line.file), _optional("sheet", line.sheet), _optional("per", line.per)]
            words += ["interpolate" * line.interpolate, "clamp" * line.clamp]
        case s.State():
            words.append("absorbing" * line.absorbing)
        case s.Group():
            words += ["=", _listed(line.members)]
        case s.Track():
            words += [_optional("=", line.initial), "in" * bool(line.limits), _between(line.limits)]
        case s.Trait():
            words += ["~", _distribution(line.distribution), "each cycle" * line.each_cycle]
    return words


def _words(line: s.Statement) -> list[str]:
    match line:
        case s.Version(number):
            return ["sojourn", print_formula(number)]
        case s.Title(text):
            return ["title", quote(text)]
        case s.Cohort(formula) | s.Weight(formula) | s.Tunnels(formula) | s.Inflow(formula) | s.Share(formula):
            return [type(line).__name__.lower(), print_formula(formula)]
        case s.Compare(None, effect, averted):
            return ["minimize" if averted else "maximize", effect.name]
        case s.Compare(s.Name(cost), effect, averted, wtp):
            return ["compare", cost, "per", effect.name, "averted" * averted, _optional("wtp", wtp)]
        case s.Param():
            return _param(line)
        case s.Horizon(formula, "until"):
            return ["horizon until", print_formula(formula)]
        case s.Cycle(length, unit) | s.Horizon(length, unit):
            text = print_formula(length)  # a length that opens with `until` needs brackets, or it is a condition
            return [
                type(line).__name__.lower(),
                f"({text})" if isinstance(line, s.Horizon) and re.match(r"until\b", text) else text,
                unit + "s" * (text != "1"),
            ]
        case s.Timing(method, weights):
            return ["timing", method, _optional("", weights)]
        case s.Start(target):
            return ["start", _optional("", target)]
        case s.Pay(payoff, amount, per, when):
            return [when, payoff.name, _optional("=", amount), f"per {per}" * bool(per)]
        case s.Set(tracker, formula):
            return ["set", tracker.name, _optional("=", formula)]
        case s.Calibrate(names):
            return ["calibrate", _listed(names)]
        case s.Target(measure, value, likelihood, by, where):
            times = [_optional("by", by), _optional("where", where)]
            return ["target", measure.name, _optional("=", value), *times, "~", _distribution(likelihood)]
        case s.Branches(mode):
            return ["branches", mode]
        case s.Branch():
            return _branch(line)
    return [line.span.text]


def _param(line: s.Param) -> list[str]:
    words = ["param", _listed(line.names), f"= {_listed(line.values)}" * bool(line.values)]
    if call := line.distribution:
        words += ["~", _distribution(call)]
    if line.range:
        words += ["range", "±" * (len(line.range) == 1) + _between(line.range)]
    return [*words, _optional("", line.description), _optional("source", line.source)]


def _branch(line: s.Branch) -> list[str]:
    if line.option:
        return ["option", line.option.name, quote(line.label) * (line.label != line.option.name)]
    plain = _WORD.fullmatch(line.label) and line.label not in _OPENING_WORDS and not line.at_rate
    head = f"-> {print_formula(line.target)}" if line.target else line.label if plain else quote(line.label)
    if line.at_rate:
        return [head, _optional("at rate", line.chance)]
    return [head + ":" * (line.chance is not None or not line.target), _optional("", line.chance)]
