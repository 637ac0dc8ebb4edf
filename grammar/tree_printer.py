"""Dump a syntax tree, for `sojourn stages`. To print it as source text, see `model_printer`."""

from dataclasses import fields

from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula, quote
from sojourn.grammar.recursion import Recursion, run_recursion


def format_syntax_tree(file: s.File) -> str:
    """A line for each statement, with its class and the fields that are set: `Pay payoff=cost amount=(2 * price)`."""
    lines = []
    stack = [(statement, "") for statement in reversed(file.body)]
    while stack:
        statement, indent = stack.pop()
        words = [type(statement).__name__]
        for field in fields(statement):
            value = getattr(statement, field.name)
            if value and field.compare and field.name != "body":
                words.append(f"{field.name}={run_recursion(_format_value(value))}")
        lines.append(indent + " ".join(words))
        stack += [(child, indent + "  ") for child in reversed(statement.body)]
    return "\n".join(lines)


def _format_value(value: object) -> Recursion[str]:
    """Every operation is in brackets, which shows how the parser grouped it."""
    parts = []
    if isinstance(value, tuple | s.Formula):
        for part in value if isinstance(value, tuple) else value.parts:
            parts.append((yield _format_value(part)))
    match value:
        case tuple() | s.List():
            return f"[{', '.join(parts)}]"
        case s.Operation((operator,), (_,)):
            return f"({operator} {parts[0]})"
        case s.Operation(operators):
            rest = "".join(f" {operator} {part}" for operator, part in zip(operators, parts[1:], strict=True))
            return f"({parts[0]}{rest})"
        case s.Brackets():
            return str(parts[0])
        case s.Call(keywords=keywords):
            for index, keyword in enumerate(keywords, len(parts) - len(keywords)):
                parts[index] = f"{keyword.name}={parts[index]}"
            return f"{parts[0]}({', '.join(parts[1:])})"
        case s.Lookup():
            return f"{parts[0]}[{', '.join(parts[1:])}]"
        case s.Unreadable():
            return "?"
        case s.Formula():
            return print_formula(value)
        case s.Cell(text) | str(text):
            return quote(text)
    return str(value)
