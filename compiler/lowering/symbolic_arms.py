"""Arms whose formulas keep the model's own names, for messages, matrices and diagrams."""

from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.symbolic import SymbolicObserver, print_polynomial
from sojourn.compiler.checks.proof import Prover
from sojourn.compiler.graph import Graph
from sojourn.compiler.lowering.arms import ProgramLowering
from sojourn.compiler.lowering.lower import start_lowering
from sojourn.compiler.parsed import ParsedModel
from sojourn.grammar.diagnostics import Diagnostics, Span
from sojourn.runtime.ir.printer import print_term
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import NumberTerm


class SymbolicArms:
    """The arms lowered again on demand, with the model's names left in their formulas."""

    def __init__(self, parsed: ParsedModel, graph: Graph, lookups: Lookups) -> None:
        self._parsed, self._graph, self._lookups = parsed, graph, lookups
        self._lowering: ProgramLowering | None = None
        self._arms: dict[Arm, Arm] = {}

    def arm(self, arm: Arm) -> Arm:
        """An arm with symbolic terms. Its steps and states match the arm's, index for index. Its runs may not."""
        if self._lowering is None:
            observer = SymbolicObserver(self._lookups.terms)
            self._lowering = start_lowering(self._parsed, self._graph, self._lookups, Diagnostics(), observer)
        if arm not in self._arms:
            self._arms[arm] = self._lowering.lower_arm(arm.subgroup, arm.strategy)
        return self._arms[arm]

    def sum(self, arm: Arm, span: Span) -> tuple[str, str | None]:
        """The sum of the branches at `span` as written, and with like terms collected unless that is a constant."""
        symbolic = self.arm(arm)
        steps = [*symbolic.tree, *(step for run in symbolic.runs for state in run.chain.states for step in state.steps)]
        constraints = [constraint for step in steps for constraint in step.constraints]
        constraints += [constraint for run in symbolic.runs for constraint in run.chain.settings]
        sums = [constraint for constraint in constraints if constraint.span == span and constraint.domain == "sum"]
        # A subtree stands in many places, where its arguments differ: only the text is true of them all.
        if len({constraint.term for constraint in sums}) != 1:
            return " + ".join(part.text for part, _ in sums[0].parts) if sums else "their sum", None
        constraint = sums[0]
        written = " + ".join(
            part.text if isinstance(term, NumberTerm) and part.text[:1].isdigit() else print_term(term)
            for part, term in constraint.parts
        )
        if isinstance(constraint.term, NumberTerm):
            return written, None
        monomials = Prover(self._lookups.terms, {}).expand(constraint.term)
        if monomials is None:
            return written, written
        return written, print_polynomial(monomials) if any(factors for _, factors in monomials) else None
