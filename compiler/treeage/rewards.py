"""Write a Markov node's stop rule and its states' rewards in their shortest equivalent form."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from sojourn.compiler.treeage.formulas import ZERO, number
from sojourn.grammar import syntax as s
from sojourn.grammar.printer import print_formula
from sojourn.grammar.timing_words import TimingMethod

_STAGE = s.Name("_stage")


@dataclass(frozen=True)
class StateReward:
    """What a state pays of one payoff at the first stage, at each later one, and when the chain stops."""

    payoff: s.Name
    init: s.Formula
    incr: s.Formula
    final: s.Formula
    sure_to_run: bool  # the chain is known to run for at least one cycle

    def lines(self, timing: str) -> list[s.Pay]:
        """The payoff lines: one for each cycle, and `initial` and `final` where the timing does not imply them."""
        halved = timing == "half_cycle"
        usual_start = _is_half(self.init, self.incr) if halved else self.init == self.incr
        usual_end = _is_half(self.final, self.incr) if halved else self.final == ZERO
        # A chain of no cycles would pay `initial` for want of a `final`, and TreeAge pays only Final.
        usual_end &= usual_start or self.sure_to_run or self.init == ZERO
        lines = [] if self.incr == ZERO else [s.Pay(self.payoff, self.incr)]
        if not usual_start:
            lines.append(s.Pay(self.payoff, self.init, when="initial"))
        if not usual_end:
            lines.append(s.Pay(self.payoff, self.final, when="final"))
        return lines


def shortest_timing(rewards: Sequence[StateReward]) -> TimingMethod:
    """Whichever of `start` and `half_cycle` needs fewer lines. Both give the same totals."""
    return min(("start", "half_cycle"), key=lambda timing: sum(len(reward.lines(timing)) for reward in rewards))


def _is_half(half: s.Formula, whole: s.Formula) -> bool:
    (share, factors), (size, others) = _factors(half), _factors(whole)
    return 2 * share == size and (factors == others or not size)


def _factors(formula: s.Formula) -> tuple[Fraction, Counter[str]]:
    """Split a product into its numeric coefficient and its other factors."""
    size, factors, stack = Fraction(1), Counter[str](), [("*", formula)]
    while stack:
        sign, part = stack.pop()
        if isinstance(part, s.Number) and (part.value or sign == "*"):
            size = size * part.value if sign == "*" else size / part.value
        elif isinstance(part, s.Operation) and sign == "*" and part.operators[0] in "*/":
            stack += zip(("*", *part.operators), part.operands, strict=True)
        elif isinstance(part, s.Operation) and part.operators == ("-",) and len(part.operands) == 1:
            size = -size
            stack.append((sign, part.operands[0]))
        else:
            factors[sign + print_formula(part)] += 1
    return size, factors


def to_horizon(rule: s.Formula, params: Sequence[s.Name]) -> s.Horizon:
    """A stop rule as a horizon. `_stage = 20` reads better as 20 cycles, and a param there can then be varied."""
    match rule:
        case s.Operation((sign,), (left, s.Number(value))) if left == _STAGE and value.denominator == 1:
            if sign in ("==", ">=", ">"):
                return s.Horizon(number(value + 1 if sign == ">" else value), "cycle")
        case s.Operation(("==",), (left, s.Name() as count)) if left == _STAGE and count in params:
            return s.Horizon(count, "cycle")
    return s.Horizon(rule, "until")
