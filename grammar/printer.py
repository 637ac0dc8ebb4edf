"""Print a formula's syntax tree as text."""

from decimal import Decimal
from fractions import Fraction

from sojourn.grammar import syntax as s
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.grammar.wording import printable

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_SIGN, _ATOM = 7, 9


def print_formula(formula: s.Formula) -> str:
    """The formula on one line, with the brackets that it was written with and those that it needs."""
    return run_recursion(_print(formula, 0))


def quote(text: str) -> str:
    """The text as a quoted string of the language, with its quotes and backslashes escaped."""
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _print_number(value: Fraction) -> tuple[str, int]:
    """A computed number's text, such as `0.25` or `1 / 3`, and the precedence of that text."""
    decimal = repr(float(value)).removesuffix(".0")
    if Fraction(Decimal(decimal)) != value and value.denominator < 10_000:
        return f"{value.numerator} / {value.denominator}", _PRECEDENCE["/"]
    return decimal, _SIGN if value < 0 else _ATOM


def _print(formula: s.Formula, min_precedence: int) -> Recursion[str]:
    """The text, in brackets if its operator binds looser than `min_precedence`."""
    precedence = _ATOM
    match formula:
        case s.Number(value, spelling):
            text, precedence = (spelling, _ATOM) if spelling else _print_number(value)
        case s.Text(string):
            text = quote(string)
        case s.Name(name):
            text = name
        case s.Of(subject, strategy):
            text = f"{subject.name} of {strategy.name}"
        case s.Rest():
            text = "#"
        case s.Brackets(inner):
            text = f"({(yield _print(inner, 0))})"
        case s.Range():
            first, last, *step = yield _print_all(formula.parts)
            text = " by ".join([f"{first} .. {last}", *step])
        case s.List(items):
            text = f"[{', '.join((yield _print_all(items)))}]"
        case s.Lookup(table, keys):
            text = f"{table.name}[{', '.join((yield _print_all(keys)))}]"
        case s.Call(function, arguments, keywords):
            names = [""] * (len(arguments) - len(keywords)) + [f"{keyword.name}=" for keyword in keywords]
            values = yield _print_all(arguments)
            text = f"{function.name}({', '.join(name + value for name, value in zip(names, values, strict=True))})"
        case s.Reduction(function, item, index, over):
            text = f"{function.name}({(yield _print(item, 0))} for {index.name} in "
            text += f"{' .. '.join((yield _print_all(over)))})"
        case s.Operation(("not",), (operand,)):
            precedence = _PRECEDENCE["not"]
            text = f"not {(yield _print(operand, precedence))}"
        case s.Operation(("-",), (operand,)):
            precedence = _SIGN
            text = f"-{(yield _print(operand, precedence))}"
        case s.Operation(operators, operands):
            precedence = _PRECEDENCE[operators[0]]
            power = operators[0] == "^"
            groups_from_left = not power and operators[0] not in COMPARISONS
            pieces = [(yield _print(operands[0], precedence if groups_from_left else precedence + 1))]
            for operator, operand in zip(operators, operands[1:], strict=True):
                pieces += [operator, (yield _print(operand, _SIGN if power else precedence + 1))]
            text = " ".join(pieces)
        case _:
            text = formula.span.text
    return f"({text})" if precedence < min_precedence else text


def _print_all(formulas: tuple[s.Formula, ...]) -> Recursion[list[str]]:
    texts = []
    for formula in formulas:
        texts.append((yield _print(formula, 0)))
    return texts
