"""Dump the plans by which the cohort engine follows chains, for `sojourn stages`."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping

from sojourn.runtime.ir.chains import ChainRun
from sojourn.runtime.ir.program import Program
from sojourn.runtime.ir.terms import DEPENDENCIES
from sojourn.runtime.passes.layout import SparseMap
from sojourn.runtime.passes.plans import PayoffMap, PayoffRows, lay_out, plan_chain


def format_plans(program: Program, cycles: Mapping[ChainRun, int]) -> str:
    """The rows and the sparse maps of each run that lasts for these cycles, with the base case's values."""
    lines = []
    for arm in program.arms:
        for number, run in enumerate(arm.runs):
            if run not in cycles:
                continue
            plan = plan_chain(run, lay_out(run, cycles[run], program.inputs.base), None)
            rows = [f"{s.name} {width}" for s, width in zip(run.chain.states, plan.layout.widths, strict=True)]
            name = f"{arm.strategy} in {arm.subgroup}" if arm.subgroup else arm.strategy
            lines.append(f"{name}, run {number}: {cycles[run]} cycles; rows for each state: {', '.join(rows)}")
            maps = {"moves": PayoffMap(plan.moves, {})} | ({"flows": plan.flows} if plan.flows else {})
            maps |= {f"{when} stays".strip(): stays for when, stays in plan.stays.items()}
            maps |= {str(event): paid for event, paid in plan.events.items()}
            for title, (sparse_map, payoff_rows) in maps.items():
                lines += [f"  {title}: {line}" for line in _format_map(program, run, sparse_map, payoff_rows)]
    return "\n".join(lines) or "No chain is run."


def _format_map(program: Program, run: ChainRun, sparse_map: SparseMap, payoff_rows: PayoffRows) -> Iterator[str]:
    """A line for each state, with what one person in it adds to each state or payoff: `Well -> Sick 0.1, cost 20`."""
    payoffs = {rows.start: program.accounts[payoff].name for (payoff, _), rows in payoff_rows.items()}
    by_state: dict[int, list[str]] = {}
    for entry in sparse_map.unsorted_entries:
        row = int(entry.targets[0])
        target = payoffs.get(row) or run.chain.states[bisect_right(sparse_map.layout.starts, row) - 1].name
        value = "varies" if entry.term.flags & DEPENDENCIES else f"{program.inputs.base.scalar(entry.term):.6g}"
        by_state.setdefault(entry.state, []).append(f"{target} {value}")
    for state, entries in by_state.items():
        yield f"{run.chain.states[state].name} -> {', '.join(entries)}"
