"""Dump what an engine computed, for `sojourn stages`."""

from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Program


def format_totals(program: Program, totals: Array) -> str:
    """A line for each arm with its discounted payoffs, from the first parameter set of (arms, payoffs, sets)."""
    lines = []
    for arm, amounts in zip(program.arms, totals[:, :, 0], strict=True):
        payoffs = [f"{payoff.name} {amount:.10g}" for payoff, amount in zip(program.payoffs, amounts, strict=True)]
        name = f"{arm.strategy} in {arm.subgroup}" if arm.subgroup else arm.strategy
        lines.append(f"{name}: {', '.join(payoffs)}")
    return "\n".join(lines)
