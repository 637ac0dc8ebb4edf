"""Tests of whether the decision rests on a chain's settings: its horizon, and its timing."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial

from sojourn.analysis.audit.comparability import unequal_horizons
from sojourn.analysis.audit.context import AuditContext, Rerun
from sojourn.analysis.audit.decisions import decides, largest_shift
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, percentage, verdict
from sojourn.analysis.audit.head_counts import NO_CHAIN
from sojourn.analysis.audit.mortality import with_dead
from sojourn.analysis.audit.variants import drafted, with_chains
from sojourn.analysis.formatting import extent
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lowering.simulable import refusals
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Span
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Chain, Run
from sojourn.runtime.ir.terms import RowTerm, Terms

_LONGER = Fraction(11, 10)
_HORIZON_MOVE, _TIMING_MOVE, _FEW_ALIVE = 0.05, 0.10, 0.01
_TIMINGS = ("start", "end", "half_cycle", "within_cycle", "simpson")
_NO_DECISION = "The model compares no strategies, so there is no decision to turn."


def _rule(most: float) -> str:
    return f"No winner changes, nor any ICER by {percentage(most)} of the larger of it and the willingness to pay."


def _line(context: AuditContext, kind: type[s.Statement]) -> Span:
    chains = context.model.declarations.chains
    lines = (chains[history.run.chain.name].setting(kind) for _, history in context.histories())
    return next((line.span for line in lines if line), NOWHERE)


def check_horizon(context: AuditContext) -> Finding:
    chains = {history.run.chain for _, history in context.histories()}
    if not chains:
        return not_applicable(NO_CHAIN)
    if unequal := list(unequal_horizons(context)):
        return verdict(unequal, "", "Give all strategies one horizon.")
    if any(chain.until and chain.personal_horizon for chain in chains):
        return not_applicable("Each person has a horizon of their own, by a condition that cannot be stretched.")
    ends = [(history.counts[-1, :, 0], dead) for _, history, dead in with_dead(context)]
    alive = [max(1 - counts[dead].sum() / counts.sum(), 0) for counts, dead in ends if counts.sum()]
    if any(chain.personal_horizon for chain in chains):
        alive = []  # the last stage holds only those with the longest horizon
    figures = f"At the end, {extent(alive, percentage)} are alive." if alive else ""
    rerun, change = _longer(context, context.model), "With 10% more cycles"
    if rerun.fault and (clamped := _clamped(context.model)):
        rerun, change = _longer(context, clamped), f"{change}, and each table's last row held"
    if rerun.fault:
        if alive and max(alive) < _FEW_ALIVE:
            return Finding("passed", f"{figures} That is too few to matter. The model cannot run for longer.")
        return not_applicable(f"{figures} The model cannot run for longer. {rerun.fault.message}".strip())
    shift = largest_shift(context, rerun.totals)
    said = f"{change}, {shift.text}."
    if not decides(context):
        return not_applicable(f"{_NO_DECISION} {said} {figures}".strip())
    faults = [Failure(said, _line(context, s.Horizon))] * (shift.size > _HORIZON_MOVE)
    return verdict(
        faults, f"{_rule(_HORIZON_MOVE)} {said}", "Lengthen the horizon, or say why it should end there.", figures
    )


def _clamped(model: CheckedModel) -> CheckedModel | None:
    """The model with tables that go on for ever, if it has any that end."""
    tables = (term.table for term in model.program.terms if isinstance(term, RowTerm))
    ending = {table.name for table in tables if not (table.named or table.clamp)}
    file = model.declarations.file
    body = [
        replace(line, clamp=True) if isinstance(line, s.Table) and line.name.name in ending else line
        for line in file.body
    ]
    return drafted(model, replace(file, body=tuple(body))) if ending else None


def _longer(context: AuditContext, model: CheckedModel) -> Rerun:
    terms = Terms()
    reached = {run.chain: cycles for run, cycles in model.cycles.items()}

    def stretched(run: Run) -> Chain:
        chain = run.chain
        if chain.until and chain not in reached:
            return chain
        cycles = terms.number(reached[chain]) if chain.until else chain.horizon.term
        longer = terms.apply(fn.CEIL, terms.apply(Op.MULTIPLY, cycles, terms.number(_LONGER)))
        return replace(chain, horizon=replace(chain.horizon, domain="whole", term=longer), until=False)

    return context.rerun(with_chains(model.program, stretched), choose=True)


def check_timing(context: AuditContext) -> Finding:
    runs = [history.run for _, history in context.histories()]
    rewards = [reward for run in runs for state in run.live for reward in run.chain.states[state].rewards]
    if not any(not reward.when for reward in rewards):
        return not_applicable("No state has a payoff of its own for the timing to weight." if runs else NO_CHAIN)
    shifts, left_out = {}, []
    for method in (method for method in _TIMINGS if {run.chain.timing for run in runs} != {method}):
        program = with_chains(context.program, partial(_timed, method))
        refused = method == "within_cycle" and any(reward.when for reward in rewards)
        refused = refused or (context.simulated and bool(refusals(program.arms, ())))
        rerun = None if refused else context.rerun(program, choose=True)
        if rerun and not rerun.fault:
            shifts[method] = largest_shift(context, rerun.totals)
        else:
            left_out.append(f"It cannot run with `{method}`.")
    said = {method: f"With `{method}`, {shift.text}." for method, shift in shifts.items()}
    turning = [method for method, shift in shifts.items() if shift.size > _TIMING_MOVE]
    figures = " ".join([*(text for method, text in said.items() if method not in turning), *left_out])
    if not shifts or not decides(context):
        return not_applicable(f"{_NO_DECISION} {figures}" if shifts else figures)
    faults = [Failure(" ".join(said[method] for method in turning), _line(context, s.Timing))] * bool(turning)
    return verdict(faults, _rule(_TIMING_MOVE), "Shorten the cycle, so that the timing matters less.", figures)


def _timed(method: str, run: Run) -> Chain:
    return replace(run.chain, timing=method, weights=None)
