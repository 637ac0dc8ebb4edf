"""Print a whole syntax tree. Parsing that text gives the same tree.

The printer does all quoting, so a label from an imported file cannot change the meaning of the source.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula, quote
from sojourn.grammar.statements import KIND_BY_NODE, StatementKind
from sojourn.grammar.wording import printable

_INDENT = "    "
_WIDTH = 120
_WORD = re.compile(r"[^\W\d_]\w*")
# Any keyword parses as a label. These are quoted all the same, since a reader would take them for another kind of line.
_QUOTED_LABELS = {"and", "or", "not", "table", "start", "state", "option", "let", "param", "cohort", "weight"}
_QUOTED_LABELS |= {"tunnels", "inflow", "share", "set", "calibrate", "target"}


def print_model(file: s.File) -> str:
    """The text of a model, with its notes as comments."""
    lines: list[str] = []
    _print_body(file, "", lines)
    return "\n".join(lines).strip("\n") + "\n"


def _print_body(parent: s.Statement, indent: str, lines: list[str]) -> None:
    previous: s.Statement | None = None
    for statement in parent.body:
        if previous and isinstance(parent, s.File | s.Markov) and _needs_blank_line(previous, statement):
            lines.append("")
        lines += _comment_lines(statement.notes, indent)
        if not isinstance(statement, s.Comment):
            lines.append(indent + print_line(statement))
            if isinstance(statement, s.Table):
                lines += _table_lines(statement.rows, indent + _INDENT)
            _print_body(statement, indent + _INDENT, lines)
        previous = statement


def _needs_blank_line(first: s.Statement, second: s.Statement) -> bool:
    settings = s.Cycle | s.Horizon | s.Timing | s.Moves
    kinds = (s.Title, s.Payoff | s.Compare, s.Param, s.Let, settings, s.Table, s.Track, s.Trait, s.Target)
    alike = any(isinstance(first, kind) and isinstance(second, kind) for kind in kinds)
    return not alike or bool(isinstance(first, s.Table) and first.rows)


def _comment_lines(notes: Sequence[str], indent: str) -> Iterator[str]:
    for line in (line for note in notes for line in note.splitlines() if line.strip()):
        for piece in textwrap.wrap(printable(line), max(_WIDTH - len(indent) - 3, 40), break_long_words=False):
            yield f"{indent}// {piece}"


def _cell_text(cell: s.Cell) -> str:
    return cell.text if cell.formula or re.fullmatch(r"[\w.+%-]+", cell.text) else quote(cell.text)


def _table_lines(rows: Sequence[Sequence[s.Cell]], indent: str) -> Iterator[str]:
    texts = [list(map(_cell_text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip_longest(*texts, fillvalue="")]
    for row in texts:
        yield (indent + "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=False))).rstrip()


def _optional(word: str, value: s.Formula | str | None) -> str:
    """A keyword with its value, or nothing if there is no value."""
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
    """The statement's own line, without those indented under it."""
    kind = next((KIND_BY_NODE[node] for node in type(statement).__mro__ if node in KIND_BY_NODE), None)
    if kind is None:  # a placeholder, such as that of a faulty line
        return statement.span.text
    words = _irregular_words(statement) if kind.pattern is None else _pattern_words(statement, kind)
    return " ".join(word for word in ("override" if statement.override else "", *words) if word)


def _pattern_words(line: s.Statement, kind: StatementKind) -> list[str]:
    words = [kind.keyword]
    for part in kind.parts:
        value = getattr(line, part.field) if part.field else True
        if value is True:
            words.append(part.text)
        elif value not in (None, False, ()):
            words.append(part.text.replace('"', "").format_map({part.field: _print_field(value, part.quoted)}))
    return words


def _print_field(value: s.Formula | tuple[s.Formula, ...] | str, quoted: bool) -> str:
    if isinstance(value, str):
        return quote(value) if quoted else value
    return _listed(value) if isinstance(value, tuple) else print_formula(value)


def _irregular_words(line: s.Statement) -> list[str]:
    """The words of a statement that has no pattern. Empty ones are dropped later."""
    match line:
        case s.Compare(None, effect, averted):
            return ["minimize" if averted else "maximize", effect.name]
        case s.Compare(s.Name(cost), effect, averted, wtp):
            return ["compare", cost, "per", effect.name, "averted" if averted else "", _optional("wtp", wtp)]
        case s.Param():
            return _param_words(line)
        case s.Let():
            return ["let", *_heading(line), _optional("=", line.formula)]
        case s.Table():
            clauses = [_optional("from", line.file), _optional("sheet", line.sheet), _optional("cells", line.cells)]
            clauses += [f"{word} {_listed(names)}" for word in ("columns", "key") if (names := getattr(line, word))]
            clauses += [_optional("where", line.where), _optional("per", line.per)]
            switches = ["interpolate" if line.interpolate else "", "clamp" if line.clamp else ""]
            return ["table", *_heading(line), *clauses, *switches]
        case s.Pay(_, amount, per, when):
            return [when, line.name, _optional("=", amount), f"per {per}" if per else ""]
        case s.Branch():
            return _branch_words(line)
        case s.For(name, values):
            return ["for", name.name, "in", _listed(values)]
        case s.Subtree():
            return ["subtree", *_heading(line)]
        case s.Cycle(length, unit):
            return ["cycle", _duration(print_formula(length), unit)]
        case s.Horizon(condition, "until"):
            return ["horizon until", print_formula(condition)]
        case s.Horizon(length, unit, about=True):
            return ["horizon about", _duration(print_formula(length), unit)]
        case s.Horizon(length, unit):
            text = print_formula(length)  # brackets keep a name at its start from reading as a keyword
            return ["horizon", _duration(f"({text})" if re.match(r"until\b|about ?[-(\[]", text) else text, unit)]
        case s.Timing(method, weights):
            return ["timing", method, _optional("", weights)]
        case s.Track(_, initial, limits):
            return ["track", *_heading(line), _optional("=", initial), f"in {_between(limits)}" if limits else ""]
        case s.Trait(_, distribution, each_cycle):
            return ["trait", *_heading(line), "~", _distribution(distribution), "each cycle" if each_cycle else ""]
        case s.Target(measure, value, likelihood, by, where):
            keys = f"by {_listed(by.items)}" if isinstance(by, s.List) and len(by.items) > 1 else _optional("by", by)
            clauses = [keys, _optional("where", where)]
            return ["target", measure.name, _optional("=", value), *clauses, "~", _distribution(likelihood)]
        case s.DiagramSetting(keyword, word):
            return [keyword, word]
        case s.Colour(members, colour):
            return ["colour", _listed(members), "=", colour if colour.isalpha() else quote(colour)]
    raise NotImplementedError(f"{type(line).__name__} needs a pattern in statements.py, or a case here")


def _heading(line: s.Declaration) -> list[str]:
    """The declared name, with its parameters and its label."""
    parameters = f"({_listed(line.parameters)})" if isinstance(line, s.Let | s.Subtree) and line.parameters else ""
    return [line.name.name + parameters, _optional("", line.label)]


def _duration(length: str, unit: str) -> str:
    return f"{length} {unit}" if length == "1" else f"{length} {unit}s"


def _param_words(line: s.Param) -> list[str]:
    words = ["param", _listed(line.names)]
    if line.values:
        words += ["=", _listed(line.values)]
    if line.distribution:
        words += ["~", _distribution(line.distribution)]
    if line.range:
        words += ["range", f"±{_between(line.range)}" if len(line.range) == 1 else _between(line.range)]
    return [*words, _optional("", line.description), _optional("source", line.source)]


def _branch_words(line: s.Branch) -> list[str]:
    if line.option:
        return ["option", line.option.name, quote(line.label) if line.label != line.option.name else ""]
    if line.target:
        head = f"-> {print_formula(line.target)} {_optional('', line.label or None)}".rstrip()
    elif _WORD.fullmatch(line.label) and line.label not in _QUOTED_LABELS and not line.has_hazard:
        head = line.label
    else:
        head = quote(line.label)
    if line.has_hazard:
        return [head, line.phrase_hazard(_optional("", line.chance))]
    if line.target and line.chance is None:
        return [head]
    return [f"{head}:", _optional("", line.chance)]
