"""Tests of whether the decision rests on a chain's settings: its horizon, and its timing."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import combinations

import numpy as np

from sojourn.analysis.audit.context import AuditContext, Rerun, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.audit.mortality import mortal_histories
from sojourn.analysis.audit.variants import recompile, with_chains, with_reached_horizons
from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.cea.rows import increment_between
from sojourn.analysis.formatting import format_range
from sojourn.analysis.simulation.standard_errors import StandardErrors
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lowering.simulable import find_reasons_not_to_simulate
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.grammar.timing_words import TimingMethod
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.chains import Chain, ChainRun
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import PERSON, POPULATION, LifeTableTerm, RowTerm

_LONGER = Fraction(11, 10)
_MAX_HORIZON_IMPACT, _MAX_TIMING_IMPACT, _FEW_ALIVE = 0.05, 0.10, 0.01
_NEGLIGIBLE = 1e-6  # of the cohort
_TIMINGS: tuple[TimingMethod, ...] = ("start", "end", "half_cycle", "within_cycle", "simpson")
_NO_DECISION = "The model compares no strategies, so there is no decision to turn."
_MIN_STANDARD_ERRORS = 3  # within which a simulation cannot tell two strategies apart


@dataclass(frozen=True)
class _Impact:
    """What a change to the model does to one result."""

    size: float  # an ICER's move, as a share of the larger of itself and the willingness to pay
    text: str


def _describe_rule(limit: float) -> str:
    return f"No winner changes, nor any ICER by {percentage(limit)} of the larger of it and the willingness to pay."


def _setting_span(context: AuditContext, kind: type[s.Statement]) -> Span:
    chains = context.model.declarations.chains
    lines = (chains[history.run.chain.name].setting(kind) for _, history in context.histories())
    return next((line.span for line in lines if line), NOWHERE)


def check_horizon(context: AuditContext) -> Finding:
    """All strategies have one horizon, and 10% more cycles do not change the decision."""
    chains = {history.run.chain for _, history in context.histories()}
    if not chains:
        return not_applicable(NO_CHAIN)
    if unequal := list(_find_unequal_horizons(context)):
        return verdict(unequal, "", "Give all strategies one horizon.")
    if any(chain.until and chain.personal_horizon for chain in chains):
        return not_applicable("Each person has a horizon of their own, by a condition that cannot be stretched.")
    ends = [(history.counts[-1, :, 0], dead) for _, history, dead in mortal_histories(context)]
    alive = [max(1 - counts[dead].sum() / counts.sum(), 0) for counts, dead in ends if counts.sum()]
    if any(chain.personal_horizon for chain in chains):
        alive = []  # the last stage holds only those with the longest horizon
    figures = f"At the end, {format_range(alive, percentage)} are alive." if alive else ""
    rerun, change = _run_longer(context, context.model), "With 10% more cycles"
    if rerun.failure and (clamped := _clamp_tables(context.model)):
        rerun, change = _run_longer(context, clamped), f"{change}, and each table's last row held"
    if rerun.failure:
        if alive and max(alive) < _FEW_ALIVE:
            return Finding("passed", f"{figures} That is too few to matter. The model cannot run for longer.")
        return not_applicable(f"{figures} The model cannot run for longer. {rerun.failure.message}".strip())
    impact = _largest_impact(context, rerun.totals)
    text = f"{change}, {impact.text}."
    if not _has_decision(context):
        return not_applicable(f"{_NO_DECISION} {text} {figures}".strip())
    failures = [Failure(text, _setting_span(context, s.Horizon))] if impact.size > _MAX_HORIZON_IMPACT else []
    hint = "Lengthen the horizon, or say why it should end there."
    return verdict(failures, f"{_describe_rule(_MAX_HORIZON_IMPACT)} {text}", hint, figures)


def _find_unequal_horizons(context: AuditContext) -> Iterator[Failure]:
    """Find arms that are followed for different times. A tree may have short chains too, so the longest counts."""
    longest: dict[Arm, tuple[float, float, Chain]] = {}
    for arm, chains in context.entered_chains.items():
        # A horizon that depends on the people may well differ between arms.
        if not any(chain.horizon.term.flags & (POPULATION | PERSON) for chain in chains):
            lengths = ((cycles * context.cycle_years(c), context.cycle_years(c), c) for c, cycles in chains.items())
            longest[arm] = max(lengths, key=lambda length: length[0])
    # `verdict` keeps one failure for each line, so the first arm stands for all those with its horizon and survivors.
    firsts: dict[Hashable, Arm] = {}
    survive = {arm: _has_survivors(context, arm) for arm in longest}
    for arm, (years, cycle, chain) in longest.items():
        firsts.setdefault((arm.subgroup, years, cycle, chain.horizon.span, survive[arm]), arm)
    for pair in combinations(firsts.values(), 2):
        short, long = sorted(pair, key=lambda arm: longest[arm][0])
        (few, cycle, _), (many, other, chain) = longest[short], longest[long]
        # Less than a cycle is rounding, as between 52 weeks and a year.
        is_unequal = short.subgroup == long.subgroup and many - few > 0.999 * max(cycle, other)
        if is_unequal and survive[short]:
            message = f"People are followed for {number(many)} years{where(long)}, but for {number(few)}{where(short)}."
            yield Failure(message, chain.horizon.span)


def _has_survivors(context: AuditContext, arm: Arm) -> bool:
    """Whether anyone is alive at the horizon."""
    ends = [(h.counts[-1, :, 0], h.run.chain) for h in context.base.details[context.program.arm_index[arm]].histories]
    alive = sum(counts.sum() - counts[context.roles.dead_states(chain)].sum() for counts, chain in ends)
    return bool(alive > _NEGLIGIBLE * context.cohort_size(arm))


def _clamp_tables(model: CheckedModel) -> CheckedModel | None:
    """The model with each table's last row held for ever, or None if no table ends.

    Kaplan–Meier steps are left to end: with their last row held, nobody would die.
    """
    terms = model.program.terms
    tables = [term.table for term in terms if isinstance(term, RowTerm)]
    tables += [term.axis.table for term in terms if isinstance(term, LifeTableTerm)]
    ending = {table.name for table in tables if not (table.named or table.clamp)}
    file = model.declarations.file
    body = [
        replace(line, clamp=True) if isinstance(line, s.Table) and line.name.name in ending else line
        for line in file.body
    ]
    return recompile(model, replace(file, body=tuple(body))) if ending else None


def _run_longer(context: AuditContext, model: CheckedModel) -> Rerun:
    terms = Terms()
    reached = {run.chain: cycles for run, cycles in model.cycles.items()}

    def stretched(run: ChainRun) -> Chain:
        chain = run.chain
        if chain.until and chain not in reached:
            return chain
        cycles = terms.number(reached[chain]) if chain.until else chain.horizon.term
        longer = terms.apply(fn.CEIL, terms.apply(Op.MULTIPLY, cycles, terms.number(_LONGER)))
        return replace(chain, horizon=replace(chain.horizon, domain="whole", term=longer), until=False)

    return context.rerun(with_chains(model.program, stretched), choose=True)


def check_timing(context: AuditContext) -> Finding:
    """No other within-cycle correction changes the decision."""
    runs = [history.run for _, history in context.histories()]
    rewards = [reward for run in runs for state in run.reachable for reward in run.chain.states[state].rewards]
    if all(reward.when for reward in rewards):
        return not_applicable("No state has a payoff of its own for the timing to weight." if runs else NO_CHAIN)
    impacts, left_out = {}, []
    for method in (method for method in _TIMINGS if {run.chain.timing for run in runs} != {method}):
        program = with_chains(with_reached_horizons(context.model), partial(_with_timing, method))
        refused = method == "within_cycle" and any(reward.when in ("initial", "final") for reward in rewards)
        refused = refused or (context.simulated and bool(find_reasons_not_to_simulate(program.arms, ())))
        rerun = None if refused else context.rerun(program, choose=True)
        if rerun and not rerun.failure:
            impacts[method] = _largest_impact(context, rerun.totals)
        else:
            left_out.append(f"It cannot run with `{method}`.")
    texts = {method: f"With `{method}`, {impact.text}." for method, impact in impacts.items()}
    material = [method for method, impact in impacts.items() if impact.size > _MAX_TIMING_IMPACT]
    figures = " ".join([*(text for method, text in texts.items() if method not in material), *left_out])
    if not impacts or not _has_decision(context):
        return not_applicable(f"{_NO_DECISION} {figures}" if impacts else figures)
    message = " ".join(texts[method] for method in material)
    failures = [Failure(message, _setting_span(context, s.Timing))] if material else []
    hint = "Shorten the cycle, so that the timing matters less."
    return verdict(failures, _describe_rule(_MAX_TIMING_IMPACT), hint, figures)


def _with_timing(method: TimingMethod, run: ChainRun) -> Chain:
    return replace(run.chain, timing=method, weights=None)


def _has_decision(context: AuditContext) -> bool:
    """Whether the model compares strategies."""
    return context.program.comparison is not None and len(context.model.declarations.strategies) > 1


def _largest_impact(context: AuditContext, totals: Array) -> _Impact:
    """The largest impact of these totals. A new winner's is infinite. With no ICER, it describes a total."""
    impacts = list[_Impact]()
    if _has_decision(context):
        for index, (before, after) in enumerate(zip(context.base_groups, context.compare(totals), strict=True)):
            errors = context.base_errors[index] if context.simulated else None
            impacts += [*_new_winner(before, after, errors), *_icer_changes(before, after, errors)]
    if impacts:
        return max(impacts, key=lambda impact: impact.size)
    base = context.base.totals
    moves = np.abs(totals - base) / np.where(base != 0, np.abs(base), np.inf)
    if not (moves > 1e-12).any():
        return _Impact(0, "no total moves")
    arm, payoff = np.unravel_index(moves.argmax(), moves.shape)
    name = f"`{context.program.payoffs[payoff].name}`{where(context.program.arms[arm])}"
    moved = f"from {number(base[arm, payoff])} to {number(totals[arm, payoff])} ({percentage(moves[arm, payoff])})"
    return _Impact(0, f"{name} moves most, {moved}")


def _in_group(group: StrategyGroup) -> str:
    name = "the pooled subgroups" if group.pooled else f"`{group.subgroup}`"
    return f" in {name}" if group.label else ""


def _new_winner(before: StrategyGroup, after: StrategyGroup, errors: StandardErrors | None) -> Iterator[_Impact]:
    old, new = sorted(before.winners(0)), sorted(after.winners(0))
    if not old or not new or set(old) & set(new):
        return
    old_lead = float(before.net_benefit()[old[0], 0] - before.net_benefit()[new[0], 0])
    new_lead = float(after.net_benefit()[new[0], 0] - after.net_benefit()[old[0], 0])
    wtp = 0.0 if before.wtp is None else float(before.wtp[0])
    if errors and old_lead + new_lead < _MIN_STANDARD_ERRORS * errors.of_net_benefit(wtp, old[0], new[0]):
        return
    was, now = (join_names((before.arms[index].strategy for index in winners), "or") for winners in (old, new))
    lead = f"by {number(new_lead)}{'' if before.wtp is None else ' in net benefit'}"
    yield _Impact(np.inf, f"{now} is best{_in_group(before)}, {lead}, where {was} led by {number(old_lead)}")


def _icer_changes(before: StrategyGroup, after: StrategyGroup, errors: StandardErrors | None) -> Iterator[_Impact]:
    """How each ICER moves, between the same pairs of strategies: the neighbours on the base case's frontier."""
    rows, comparison = after.rows(), before.program.comparison
    for index, row in enumerate(before.rows()):
        if not (row.increment and row.icer and comparison):
            continue
        other = before.index(row.increment.against)
        error = errors.of_payoffs(index, other)[comparison.effect] if errors else 0.0
        if abs(row.increment.effect) < _MIN_STANDARD_ERRORS * error:
            continue
        step = increment_between(before.program, rows[index].payoffs, rows[other].payoffs, row.increment.against)
        pair = f"`{row.strategy}` against `{row.increment.against}`{_in_group(before)}"
        if step.icer is None or step.effect < 0:
            yield _Impact(1.0, f"{pair} gains nothing, where its ICER was {number(row.icer)}")
        else:
            moved = f"from {number(row.icer)} to {number(step.icer)} ({round(step.icer / row.icer - 1, 3) + 0.0:+.1%})"
            size = abs(step.icer - row.icer) / max(row.icer, row.wtp or 0)
            yield _Impact(size, f"the ICER of {pair} goes {moved}")
