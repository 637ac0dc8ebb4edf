"""The test of discounting: its rates are plausible and alike, it is done once, and nothing else weights the cycles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.manual_discounting import MAX_RATE, ManualDiscounting, find_omissions, over_time, series
from sojourn.analysis.audit.state_payoffs import amount_span
from sojourn.analysis.audit.variants import with_chains, with_reached_horizons
from sojourn.analysis.formatting import format_range
from sojourn.compiler.lints.discounting import BY_HAND_HINT, describe_rate_change
from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir import functions as fn
from sojourn.runtime.ir.chains import Chain, ChainRun
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.operators import Op
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.term_factory import Terms
from sojourn.runtime.ir.terms import PERSON, POPULATION, STAGE, Term, bits, bottom_up

_LONG_YEARS = 5  # over fewer, it hardly matters if only one side is discounted
_RateUse = tuple[int, float, Span]  # a payoff, a yearly rate at which it is discounted, and where
_Timeline = tuple[Chain, int] | None  # a chain with its cycles, or else a tree
_Schedule = tuple[float, Array]  # a chain's cycle length, and its discount rate in each cycle


def check_discounting(context: AuditContext) -> Finding:
    """Collect every rate, from `payoff` lines and from calls of `discount`, and judge them together."""
    rates = [(payoff, context.evaluator.scalar(rate), span) for payoff, rate, span in _rates_in_trees(context)]
    failures, declared = list[Failure](), False
    for run, cycles in {h.run.chain: (h.run, len(h.counts) - 1) for _, h in context.histories()}.values():
        declared |= any(run.chain.discounts)
        _inspect_chain(context, run, max(cycles, 1), rates, failures)
    rates = [rate for rate in rates if np.isfinite(rate[1])]
    known = sorted({rate for _, rate, _ in rates})
    manuals = [ManualDiscounting(context, arm, history, known) for arm, history in context.histories()]
    incomplete = list(find_omissions(manuals, certain=True))
    if not rates and not incomplete:
        return not_applicable("No payoff of a chain has a discount rate, and no payoff calls `discount`.")
    names = [payoff.name for payoff in context.program.payoffs]
    used: dict[int, list[float]] = {}
    for payoff, rate, span in rates:
        used.setdefault(payoff, []).append(rate)
        if _implausible(rate).size:
            message = f"`{names[payoff]}` is discounted at {percentage(rate)} a year"
            failures.append(Failure(f"{message}, outside 0 to {percentage(MAX_RATE)}.", span))
    for payoff, rate, span in rates:
        if 1e-12 < rate == max(used[payoff]) <= MAX_RATE / 100:
            message = f"`{names[payoff]}` is discounted at only {percentage(rate)} a year."
            failures.append(Failure(f"{message} Was {percentage(100 * rate)} meant?", span))
    failures += [*_find_unequal_rates(context), *_find_one_sided(context, used, manuals), *incomplete]
    failures += _find_implausible_ranges(context, manuals)
    described = [f"`{names[payoff]}` at {format_range(values, percentage)}" for payoff, values in sorted(used.items())]
    passed = f"Discounted once: {', '.join(described[:8])}{' and more' if len(described) > 8 else ''}."
    if undiscounted := sorted({*context.roles.costs, *context.roles.qalys} - used.keys()):
        passed += f" No rate was found for {join_names(context.payoff_names(undiscounted), 'or')}."
    if declared:
        failures += _check_rate_of_zero(context)
        passed += " At a rate of 0, the totals equal the plain sums over the cycles."
    if not failures and (uncertain := next(find_omissions(manuals, certain=False), None)):
        advice = "The audit cannot tell discounting from an amount that wanes. Give the `payoff` line a rate, even 0%."
        return not_applicable(f"{describe_line(uncertain.span, capital=True)}: {uncertain.message} {advice}")
    hint = "Write a yearly rate as `3%` or `0.03`, on the `payoff` line alone. For years, read `_time`, not `_stage`."
    return verdict(failures, passed, f"{hint} Use the same in all strategies, and `discount 0%` where none is meant.")


def _rates_in_trees(context: AuditContext) -> Iterator[tuple[int, Term, Span]]:
    """The payoff, the rate and the place of each call of `discount` outside a chain."""
    for arm in context.program.arms:
        for step in arm.tree:
            for payoff, amount in step.payoffs:
                for call in (part for part in bottom_up([amount]) if part.op is fn.DISCOUNT):
                    yield payoff, call.args[1], amount_span(step, amount) or arm.cohort.span


def _find_unequal_rates(context: AuditContext) -> Iterator[Failure]:
    """Find a payoff that an arm discounts at other rates than the first arm of its subgroup."""
    entered = context.entered_chains
    first = {arm.subgroup: arm for arm in reversed(entered)}
    for index, payoff in enumerate(context.program.payoffs):
        rates: dict[Arm, list[_Schedule]] = {}
        for arm, chains in entered.items():
            for chain, cycles in chains.items():
                if (rate := chain.discount_rates[index]) and not rate.flags & (POPULATION | PERSON):
                    values = series(context.evaluator.at_stages(range(max(cycles, 1))), rate)
                    schedule = context.cycle_years(chain), np.broadcast_to(values, max(cycles, 1))
                    rates.setdefault(arm, []).append(schedule)
        for arm in (arm for arm in rates if first[arm.subgroup] in rates):
            for one, other in ((arm, first[arm.subgroup]), (first[arm.subgroup], arm)):
                for schedule in rates[one]:
                    gaps = [_first_gap(schedule, theirs) for theirs in rates[other]]
                    if all(gaps):
                        here, there = map(percentage, gaps[0])
                        message = f"`{payoff.name}` is discounted at {here}{where(one)}, but at {there}{where(other)}."
                        yield Failure(message, context.model.declarations.payoffs[payoff.name].span)


def _first_gap(one: _Schedule, other: _Schedule) -> tuple[float, ...]:
    """The first two rates that differ. Cycles of different lengths are only sure to share their start."""
    comparable = other[1] if one[0] == other[0] else other[1][:1]
    pairs = zip(one[1].tolist(), comparable.tolist(), strict=False)
    return next((pair for pair in pairs if abs(pair[0] - pair[1]) > 1e-12), ())


def _find_one_sided(
    context: AuditContext, used: dict[int, list[float]], manuals: list[ManualDiscounting]
) -> Iterator[Failure]:
    """Find costs that are discounted while the effect has no rate, or the reverse."""
    comparison, roles = context.program.comparison, context.roles
    sides = [list(roles.costs), list(roles.qalys)]
    if comparison and comparison.cost is not None and comparison.effect in roles.effects:
        sides = [[comparison.cost], [comparison.effect]]
    for undiscounted, other in (sides, sides[::-1]):
        discounted = [payoff for payoff in other if max(used.get(payoff, [0])) > 0]
        if not discounted or used.keys() & set(undiscounted):
            continue
        if any(factor.amount.payoff in undiscounted for manual in manuals for factor in manual.factors):
            continue
        for manual in manuals:
            years = (len(manual.history.counts) - 1) * context.cycle_years(manual.history.run.chain)
            earned = [amount.payoff for amount in manual.amounts if amount.payoff in undiscounted]
            if earned and years >= _LONG_YEARS:
                name, rival = context.payoff_names([earned[0], discounted[0]])
                message = f"`{rival}` is discounted, but `{name}` is not, over {number(years)} years."
                yield Failure(message, context.model.declarations.payoffs[name].span)


def _implausible(rates: Array | float, lowest: float = 0) -> Array:
    """Those of the rates that are below `lowest`, or above the highest plausible one."""
    values = np.atleast_1d(rates)
    return np.asarray(values[(values < lowest - 1e-12) | (values > MAX_RATE + 1e-12)])


def _find_implausible_ranges(context: AuditContext, manuals: Sequence[ManualDiscounting]) -> Iterator[Failure]:
    """Find a range whose end gives an implausible discount rate, as `1 .. 5` does for `1% .. 5%`."""
    inputs = context.program.inputs
    for rate, (payoff, timeline) in _rate_formulas(context, manuals).items():
        if _implausible(_rate_values(context.evaluator, rate, timeline)).size:
            continue  # the base case already fails
        for index in filter(inputs.has_range, bits(inputs.find_dependencies(rate.inputs))):
            for side, end in zip(("low", "high"), inputs.range(index), strict=True):
                # A rate net of inflation may well dip below 0.
                for value in _implausible(_rate_values(inputs.batch([{index: end}]), rate, timeline), -MAX_RATE)[:1]:
                    entry, name = inputs.inputs[index], context.program.payoffs[payoff].name
                    message = f"With `{entry.name}` at {number(end)}, the {side} end of its range, `{name}` is"
                    message += f" discounted at {percentage(value)} a year. Is a percent sign missing?"
                    yield Failure(message, entry.span)


def _rate_values(evaluator: Evaluator, rate: Term, timeline: _Timeline) -> Array:
    return series(over_time(evaluator, *timeline), rate)[: timeline[1]] if timeline else series(evaluator, rate)


def _rate_formulas(context: AuditContext, manuals: Sequence[ManualDiscounting]) -> dict[Term, tuple[int, _Timeline]]:
    """Each rate that reads a param, with a payoff that it discounts."""
    rates: list[tuple[Term | None, int, _Timeline]] = []
    for manual in manuals:
        chain, timeline = manual.history.run.chain, manual.timeline
        rates += [(rate, payoff, timeline) for payoff, rate in enumerate(chain.discount_rates)]
        rates += [(factor.rate, factor.amount.payoff, timeline) for factor in manual.factors]
    rates += [(rate, payoff, None) for payoff, rate, _ in _rates_in_trees(context)]
    return {rate: (payoff, timeline) for rate, payoff, timeline in reversed(rates) if rate and rate.inputs}


def _amounts(run: ChainRun) -> Iterator[tuple[int, Term, Span | None]]:
    for state in (run.chain.states[index] for index in run.reachable):
        yield from ((reward.payoff, reward.amount, reward.constraint.span) for reward in state.rewards)
        for step in state.steps:
            yield from ((payoff, amount, amount_span(step, amount)) for payoff, amount in step.payoffs)


def _slope(evaluator: Evaluator, term: Term, years: float) -> float:
    """How much a term grows in the first cycle, which lasts `years`. A step at the first whole year is spread out."""
    values, first_year = series(evaluator, term), math.ceil(1 / years - 1e-9)
    is_flat = 1 < first_year < len(values) and (values[:first_year] == values[0]).all()
    if is_flat and any(part.op is fn.FLOOR for part in bottom_up([term])):
        return float(values[first_year] - values[0]) * years
    return float(values[1] - values[0]) if len(values) > 1 else 0.0


def _inspect_chain(
    context: AuditContext, run: ChainRun, cycles: int, rates: list[_RateUse], failures: list[Failure]
) -> None:
    """Add a chain's rates to `rates`, and to `failures` any that changes unchained or is applied twice."""
    chain, years = run.chain, context.cycle_years(run.chain)
    evaluator = over_time(context.evaluator, chain, cycles)
    for payoff, (constraint, formula) in enumerate(zip(chain.discounts, chain.discount_rates, strict=True)):
        if constraint and formula:
            rates += [(payoff, rate, constraint.span) for rate in np.unique(series(evaluator, formula)[:cycles])]
            if change := describe_rate_change(constraint.term, chain, cycles, context.evaluator):
                name = context.program.payoffs[payoff].name
                message = f"The discount rate of `{name}` {change} Add `chained` after it."
                failures.append(Failure(message, constraint.span))
    for payoff, amount, written in dict.fromkeys(_amounts(run)):
        declared, span = chain.discounts[payoff], written or chain.horizon.span
        formula = chain.discount_rates[payoff]
        rate = float(series(evaluator, formula)[0]) if formula else 0.0
        for part in bottom_up([amount]):
            twice = bool(formula and rate and _shrinks_at_rate(evaluator, part, formula, years))
            if change := describe_rate_change(part, chain, cycles, context.evaluator):
                failures.append(Failure(f"The discount rate here {change} {BY_HAND_HINT}", span))
            if part.op is fn.DISCOUNT:
                called, pace = float(series(evaluator, part.args[1])[0]), _slope(evaluator, part.args[2], years) / years
                # A time that does not grow brings a later sum back to this cycle, which the payoff's rate cannot do.
                twice = bool(rate and called > 0 and (pace > 0 or (np.isnan(pace) and part.args[2].flags & STAGE)))
                with np.errstate(all="ignore"):
                    rates.append((payoff, float(np.power(1 + called, pace) - 1) if pace > 0 else called, span))
            if twice and declared:
                name = context.program.payoffs[payoff].name
                line = describe_line(declared.span, span)
                message = f"`{name}` is discounted here, and again at {percentage(rate)} by {line}."
                failures.append(Failure(message, span))


def _shrinks_at_rate(evaluator: Evaluator, term: Term, rate: Term, years: float) -> bool:
    """Whether it shrinks with time at the payoff's own rate: `x / (1 + r)^t`, `(1 + r)^-t` or `exp(-r * t)`."""
    if not term.flags & STAGE:
        return False
    yearly = series(evaluator, rate)[0]
    if term.op is fn.EXP:
        return bool(term.inputs & rate.inputs and np.isclose(_slope(evaluator, term.args[0], years), -yearly * years))
    power, sign = (term.args[1], -1) if term.op is Op.DIVIDE else (term, 1)
    if power.op is not Op.POWER:
        return False
    base, pace = series(evaluator, power.args[0])[0], sign * _slope(evaluator, power.args[1], years)
    return bool(pace and np.isclose(base ** -np.sign(pace), [1 + yearly, (1 + yearly) ** years], rtol=1e-9).any())


def _check_rate_of_zero(context: AuditContext) -> Iterator[Failure]:
    """Check the engine: at a rate of 0, each total must be the plain sum over the cycles."""
    terms = Terms()
    factor = terms.apply(fn.DISCOUNT, terms.one, terms.zero, terms.stage)

    def undiscounted(run: ChainRun) -> Chain:
        discounts = tuple(constraint and replace(constraint, term=factor) for constraint in run.chain.discounts)
        return replace(run.chain, discounts=discounts, move_discounts=discounts)

    rerun = context.rerun(with_chains(with_reached_horizons(context.model), undiscounted))
    for arm, detail, totals in zip(context.program.arms, context.base.details, rerun.totals, strict=True):
        amounts = np.concatenate([detail.in_tree.T, *(history.amounts[:, :, 0] for history in detail.histories)])
        amounts = amounts[:, : len(totals)]  # without the parts
        sums = amounts.sum(axis=0)
        for payoff in np.flatnonzero(np.abs(totals - sums) > 1e-9 * np.abs(amounts).sum(axis=0)):
            name = context.program.payoffs[payoff].name
            message = f"At a rate of 0, `{name}` comes to {number(totals[payoff])}{where(arm)}, but its cycles add up"
            message += f" to {number(sums[payoff])}. This is a fault in Sojourn: please report it."
            yield Failure(message, context.model.declarations.payoffs[name].name.span)
