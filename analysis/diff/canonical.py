"""A formula's canonical form: a text that is the same however the formula is spelt. It is compared, never shown."""

from collections.abc import Sequence
from fractions import Fraction

from sojourn.compiler.binding.calls import match_arguments
from sojourn.grammar import syntax as s
from sojourn.grammar.recursion import Recursion, run_recursion
from sojourn.runtime.ir.curve_kinds import CURVE_SIGNATURES
from sojourn.runtime.ir.distributions import FAMILIES
from sojourn.runtime.ir.functions import FUNCTIONS

# Each summand is a number times some factors, each of which is multiplied (1) or divided by (-1).
Sum = list[tuple[Fraction, tuple[tuple[str, int], ...]]]
_COMMUTATIVE = ("min", "max", "count")


class Canonicaliser:
    """Gives `2 * (a + b)` and `(b + a) * 200%` one text. It needs the model's file to place named arguments."""

    def __init__(self, file: s.File) -> None:
        self._parameters: dict[str, set[tuple[str, ...]]] = {}
        for line in file.walk():
            if isinstance(line, s.Let | s.Subtree) and line.parameters:
                self._parameters.setdefault(line.name.name, set()).add(tuple(name.name for name in line.parameters))

    def formula(self, formula: s.Formula | None, times: Fraction = Fraction(1)) -> str:
        """The canonical form of the formula multiplied by `times`, such as a unit's length in years."""
        return _text(_scaled(run_recursion(self._sum(formula)), times)) if formula else ""

    def distribution(self, call: s.Call) -> str:
        """The canonical form of a distribution's call, whether its arguments are named or not."""
        family, unnamed = FAMILIES.get(call.function.name), len(call.arguments) - len(call.keywords)
        places = [*(family.positional if family else ()), *map(str, range(unnamed))]
        names = [*places[:unnamed], *(keyword.name for keyword in call.keywords)]
        return f"{call.function.name}{sorted(zip(names, map(self.formula, call.arguments), strict=True))}"

    def _sum(self, formula: s.Formula) -> Recursion[Sum]:
        if isinstance(formula, s.Number):
            return [(formula.value, ())]
        parts: list[Sum] = []
        head, inner = self._split(formula)
        for part in inner:
            parts.append((yield self._sum(part)))
        match formula:
            case s.Brackets():
                return parts[0]
            case s.Operation(("+" | "-", *_) as signs):
                signs = ("+",) * (len(parts) - len(signs)) + signs
                signed = (_scaled(p, Fraction(-1 if sign == "-" else 1)) for sign, p in zip(signs, parts, strict=True))
                return _fold_constants([summand for part in signed for summand in part])
            case s.Operation(("*" | "/", *_) as operators):
                return _product(("*", *operators), parts)
        texts = [_text(part) for part in parts]
        if head in _COMMUTATIVE and head not in self._parameters:
            texts.sort()
        return [(Fraction(1), ((f"{head}({', '.join(texts)})", 1),))]

    def _split(self, formula: s.Formula) -> tuple[str, Sequence[s.Formula]]:
        """Split a formula into the name of its operation and its operands, in their standard order."""
        match formula:
            case s.Name(name):
                return f"name {name}", ()
            case s.Of(subject, strategy):
                return f"of {strategy.name}", (subject,)
            case s.Text(text):
                return repr(text), ()
            case s.Operation((("and" | "or") as word, *_)):
                return word, _flatten(word, formula)
            case s.Operation(operators, operands):
                return " ".join(operators), operands
            case s.Call(s.Name(name), arguments, keywords):
                signatures, built_in = self._parameters.get(name, set()), FUNCTIONS.get(name)
                arranged = None
                if len(signatures) == 1 and not built_in:
                    arranged = match_arguments(formula, next(iter(signatures)), {})
                elif built_in and not signatures:
                    arranged = match_arguments(formula, built_in.parameters, built_in.defaults)
                elif name in CURVE_SIGNATURES and not signatures:
                    return _name_curve_arguments(formula)
                if isinstance(arranged, list):
                    return name, arranged
                return " ".join([name, *(keyword.name for keyword in keywords)]), arguments
        return f"<{type(formula).__name__}>", formula.parts


def _name_curve_arguments(call: s.Call) -> tuple[str, Sequence[s.Formula]]:
    """A curve's arguments in the order of their names, without a unit that is the default."""
    unnamed = len(call.arguments) - len(call.keywords)
    places = [*(name for name in CURVE_SIGNATURES[call.function.name].parameters if name != "..."), *["..."] * unnamed]
    names = [*places[:unnamed], *(keyword.name for keyword in call.keywords)]
    given = [pair for pair in zip(names, call.arguments, strict=True) if pair != ("unit", s.Text("years"))]
    given.sort(key=lambda pair: pair[0])
    return " ".join([call.function.name, *(name for name, _ in given)]), [argument for _, argument in given]


def _flatten(word: str, formula: s.Formula) -> list[s.Formula]:
    operands, stack = [], [formula]
    while stack:
        part = stack.pop()
        if isinstance(part, s.Brackets) or (isinstance(part, s.Operation) and part.operators[0] == word):
            stack += reversed(part.parts)
        else:
            operands.append(part)
    return operands


def _scaled(summands: Sum, times: Fraction) -> Sum:
    return [(number * times, factors) for number, factors in summands]


def _fold_constants(summands: Sum) -> Sum:
    constant = sum((number for number, factors in summands if not factors), Fraction(0))
    others = [summand for summand in summands if summand[1]]
    return [*others, (constant, ())] if constant or not others else others


def _product(operators: Sequence[str], parts: Sequence[Sum]) -> Sum:
    number, factors = Fraction(1), []
    for operator, part in zip(operators, parts, strict=True):
        power = 1 if operator == "*" else -1
        if len(part) == 1 and (part[0][0] or power > 0):
            number *= part[0][0] ** power
            factors += [(text, exponent * power) for text, exponent in part[0][1]]
        else:
            factors.append((f"({_text(part)})", power))
    return [(number, tuple(sorted(factors)))]


def _text(summands: Sum) -> str:
    texts = []
    for number, factors in summands:
        # In hexadecimal, since Python refuses to write very long numbers in decimal.
        texts.append(f"{number.numerator:x}/{number.denominator:x}" + "".join(f" {x}^{power}" for x, power in factors))
    return " + ".join(sorted(texts))
