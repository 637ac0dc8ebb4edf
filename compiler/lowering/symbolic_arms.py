"""Arms whose formulas keep the model's own names, for messages, matrices and diagrams."""

import re
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from functools import cached_property

from sojourn.compiler.binding.binder import Binder
from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.observer import LoweringObserver, Reference
from sojourn.compiler.checks.proof import Prover
from sojourn.compiler.graph import Graph
from sojourn.compiler.lowering.arms import ProgramLowering
from sojourn.compiler.lowering.path_sums import sum_jumps
from sojourn.compiler.parsed import ParsedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.grammar.printer import print_formula
from sojourn.runtime.ir.chains import State
from sojourn.runtime.ir.functions import Function
from sojourn.runtime.ir.printer import print_term
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import CellTerm, CurveTerm, NumberTerm, SymbolTerm, Term

_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")  # an innermost pair, with what it holds


class SymbolicArms:
    """The arms lowered again on demand, with the model's names left in their formulas."""

    def __init__(self, parsed: ParsedModel, graph: Graph, lookups: Lookups) -> None:
        self._parsed, self._graph, self._lookups = parsed, graph, lookups
        self._arms: dict[Arm, Arm] = {}

    @cached_property
    def _lowering(self) -> ProgramLowering:
        binder = Binder(self._lookups, Diagnostics(), _SymbolicObserver(self._lookups.terms))
        return ProgramLowering(self._parsed, self._graph, binder)

    def arm(self, arm: Arm) -> Arm:
        """An arm with symbolic terms. Its steps and states match the arm's, index for index. Its runs may not."""
        if arm not in self._arms:
            self._arms[arm] = self._lowering.lower_arm(arm.subgroup, arm.strategy)
        return self._arms[arm]

    def sum_jumps(self, state: State, jumps: Collection[int]) -> Term:
        """The probability of taking one of these steps of a symbolic arm's state."""
        return sum_jumps(self._lookups.terms, state.steps, jumps)

    def sum(self, arm: Arm, span: Span) -> tuple[str, str | None]:
        """The sum of the branches at `span` as written, and with like terms collected unless that is a constant."""
        symbolic = self.arm(arm)
        steps = [*symbolic.tree, *(step for run in symbolic.runs for state in run.chain.states for step in state.steps)]
        constraints = [constraint for step in steps for constraint in step.constraints]
        constraints += [constraint for run in symbolic.runs for constraint in run.chain.settings]
        sums = [constraint for constraint in constraints if constraint.span == span and constraint.domain == "sum"]
        # A subtree stands in many places, where its arguments differ: only the text is true of them all.
        if len({constraint.term for constraint in sums}) != 1:
            return _print_sum(part.text for part, _ in sums[0].parts) if sums else "their sum", None
        constraint = sums[0]
        written = _print_sum(
            part.text if isinstance(term, NumberTerm) and part.text[:1].isdigit() else print_term(term)
            for part, term in constraint.parts
        )
        if isinstance(constraint.term, NumberTerm):
            return written, None
        monomials = Prover(self._lookups.terms, {}).expand(constraint.term)
        if monomials is None:
            return written, written
        return written, _print_polynomial(monomials) if any(factors for _, factors in monomials) else None


def _print_sum(addends: Iterable[str]) -> str:
    """A condition binds more loosely than `+`, so it gets brackets."""
    return " + ".join(f"({text})" if _is_condition(text) else text for text in addends)


def _is_condition(text: str) -> bool:
    while _BRACKETS.search(text):
        text = _BRACKETS.sub("", text)
    return bool(re.search(r"[<>=]|\b(and|or|not)\b", text))


class _SymbolicObserver(LoweringObserver):
    """Keeps each name, unless a branch on the way gives it, or what it reads, another meaning."""

    def after_definition(self, reference: Reference, term: Term) -> Term:
        """The name in place of its value, wherever a reader would take it to mean that value."""
        name = reference.name.name
        shadowed = reference.context.scope.find(name) is not reference.definition
        internal = " " in name  # such as a tracker's limit
        fixed_cycle = name == "_cycle_length" and isinstance(term, NumberTerm)
        if reference.branch_dependent or shadowed or internal or fixed_cycle:
            return term
        if isinstance(term, CurveTerm):
            return self.terms.curve("symbol", *reference.arguments, name=name)
        return self.terms.intern(SymbolTerm, reference.arguments, name)

    def before_reading(self, function: str, args: Sequence[Term]) -> Term:
        """The call, and not the formulas that it is written out in."""
        return self.terms.intern(SymbolTerm, tuple(args), function)

    def before_count(self, call: s.Call) -> Term:
        """The call as it was written."""
        return self.terms.intern(SymbolTerm, (), print_formula(call))

    def before_reduction(self, reduction: s.Reduction) -> Term:
        """The sum as it was written."""
        return self.terms.intern(SymbolTerm, (), print_formula(reduction))


def _print_polynomial(monomials: Sequence[tuple[Fraction, list[tuple[Term, int]]]]) -> str:
    """A sum of monomials as a formula, with the constant first, as in `1.1431 - d_nor`."""
    total: s.Formula | None = None
    for coefficient, factors in sorted(monomials, key=lambda monomial: len(monomial[1])):
        parts: list[s.Formula] = []
        if abs(coefficient) != 1 or not factors:
            parts.append(s.Number(abs(coefficient)))
        for factor, power in factors:
            base = s.Name(print_term(factor))
            if not isinstance(factor, (SymbolTerm, CellTerm)) and not isinstance(factor.op, Function):
                base = s.Name(f"({base.name})")
            parts.append(base if power == 1 else s.Operation(("^",), (base, s.Number(Fraction(power)))))
        product = s.Operation(("*",) * (len(parts) - 1), tuple(parts)) if len(parts) > 1 else parts[0]
        if total is None:
            total = product if coefficient > 0 else s.Operation(("-",), (product,))
        else:
            total = s.Operation(("+" if coefficient > 0 else "-",), (total, product))
    return print_formula(total or s.Number(Fraction(0)))
