"""Tests of whether the decision rests on a chain's settings: its horizon, and its timing."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from sojourn.analysis.audit.comparability import find_unequal_horizons
from sojourn.analysis.audit.context import AuditContext, Rerun
from sojourn.analysis.audit.decisions import has_decision, largest_impact
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.audit.mortality import mortal_histories
from sojourn.analysis.audit.variants import recompile, with_chains
from sojourn.analysis.formatting import format_range
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lowering.simulable import find_reasons_not_to_simulate
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Chain, ChainRun
from sojourn.runtime.ir.terms import RowTerm, Terms

_LONGER = Fraction(11, 10)
_MAX_HORIZON_IMPACT, _MAX_TIMING_IMPACT, _FEW_ALIVE = 0.05, 0.10, 0.01
_TIMINGS: tuple[s.TimingMethod, ...] = ("start", "end", "half_cycle", "within_cycle", "simpson")
_NO_DECISION = "The model compares no strategies, so there is no decision to turn."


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
    if unequal := list(find_unequal_horizons(context)):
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
    impact = largest_impact(context, rerun.totals)
    text = f"{change}, {impact.text}."
    if not has_decision(context):
        return not_applicable(f"{_NO_DECISION} {text} {figures}".strip())
    failures = [Failure(text, _setting_span(context, s.Horizon))] if impact.size > _MAX_HORIZON_IMPACT else []
    hint = "Lengthen the horizon, or say why it should end there."
    return verdict(failures, f"{_describe_rule(_MAX_HORIZON_IMPACT)} {text}", hint, figures)


def _clamp_tables(model: CheckedModel) -> CheckedModel | None:
    """The model with each table's last row held for ever, or None if no table ends."""
    tables = (term.table for term in model.program.terms if isinstance(term, RowTerm))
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
        program = with_chains(context.program, partial(_with_timing, method))
        refused = method == "within_cycle" and any(reward.when for reward in rewards)
        refused = refused or (context.simulated and bool(find_reasons_not_to_simulate(program.arms, ())))
        rerun = None if refused else context.rerun(program, choose=True)
        if rerun and not rerun.failure:
            impacts[method] = largest_impact(context, rerun.totals)
        else:
            left_out.append(f"It cannot run with `{method}`.")
    texts = {method: f"With `{method}`, {impact.text}." for method, impact in impacts.items()}
    material = [method for method, impact in impacts.items() if impact.size > _MAX_TIMING_IMPACT]
    figures = " ".join([*(text for method, text in texts.items() if method not in material), *left_out])
    if not impacts or not has_decision(context):
        return not_applicable(f"{_NO_DECISION} {figures}" if impacts else figures)
    message = " ".join(texts[method] for method in material)
    failures = [Failure(message, _setting_span(context, s.Timing))] if material else []
    hint = "Shorten the cycle, so that the timing matters less."
    return verdict(failures, _describe_rule(_MAX_TIMING_IMPACT), hint, figures)


def _with_timing(method: s.TimingMethod, run: ChainRun) -> Chain:
    return replace(run.chain, timing=method, weights=None)
