"""The test that patients do not outlive the general population."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sojourn.analysis.audit.context import AuditContext, where
from sojourn.analysis.audit.curve_readings import hazard_at_stage, hazard_in_cycle
from sojourn.analysis.audit.findings import Failure, Finding, not_applicable, number, percentage, verdict
from sojourn.analysis.audit.life_tables import LifeTables, tables_in
from sojourn.analysis.audit.mortality import mortal_histories, nobody_dies
from sojourn.analysis.audit.observation import observe
from sojourn.analysis.formatting import format_range, format_rounded
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import History
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.ir.terms import PERSON, CurveTerm, Term

_MIN_PERIODS = 3  # each of a year or a cycle, whichever is longer
_CLEARLY_LOWER, _LOWER = 0.98, 1 - 1e-6  # as a share of the deaths that the life table gives
_FEW_ALIVE = 1e-3
_MIN_WORTH = 1e-3  # of the life years
_MIN_STANDARD_ERRORS = 4  # by which a simulation's deaths must fall short
_COUNTABLE = 1e-9  # of the cohort: the deaths among fewer are lost in rounding

_NO_TABLE = (
    "The model has no `life_table`, so its patients cannot be compared with the general population. "
    "Give one, from a table of yearly probabilities of dying and the starting age: as a floor, "
    "`at_least(os, life_table(life.qx, 63))`, or just to compare with, "
    "`outcome usual_life = median(life_table(life.qx, 63))`."
)
_HINT = (
    "Can patients be less likely to die than others of their age? If not, put a floor under the hazard: "
    "`at_least(os, life_table(life.qx, first_age))`. With jumps, give each living state a branch to death "
    "`at curve life_table(…)`."
)


@dataclass(frozen=True)
class _Mortality:
    """The deaths in one run of a chain, beside the general population's. Each array goes by cycle."""

    cycle: float  # in years
    alive: Array  # at each stage, the last included, as a share of those who start in the arm
    died: Array  # the share of the living who die
    expected: Array  # the same by the life table
    rounded: Array  # the least that a model may make of the life table, by the usual short cuts

    def life_years(self, died: Array) -> float:
        """The years lived, if these shares died instead."""
        spared = np.divide(1 - died, 1 - self.died, out=np.ones(len(died)), where=self.died < 1)
        alive = self.alive * np.r_[1, np.cumprod(spared)]
        return float((alive[:-1] + alive[1:]).sum() / 2 * self.cycle)


def check_general_population(context: AuditContext) -> Finding:
    """The cohort's hazard of death is not below the life table's for years, while enough are alive to matter."""
    mortal, tables = mortal_histories(context), LifeTables(context)
    if not mortal:
        return nobody_dies(context)
    failures, compared, reason, slight = [], list[CurveTerm](), _NO_TABLE, ""
    for arm, history, dead in mortal:
        if not (populations := tables.of(arm, history.run)):
            continue
        mortality = _observe_mortality(context, arm, history, dead, populations)
        if isinstance(mortality, str):
            reason = mortality
            continue
        compared += populations
        if stretches := list(_find_lower_stretches(mortality, context.people if context.simulated else None)):
            message, matters = _describe(context, arm, mortality, stretches, populations)
            if matters:
                living = history.counts[stretches[0].start, :, 0].copy()
                living[dead] = -1
                failures.append(Failure(message, context.state_span(history.run.chain, int(living.argmax()))))
            else:
                slight = slight or f" {message} That is too little to matter."
    if not compared:
        return not_applicable(reason)
    passed = f"The hazard of death does not stay below that of {_name(compared)} while it matters.{slight}"
    return verdict(failures, passed, _HINT)


def _observe_mortality(
    context: AuditContext, arm: Arm, history: History, dead: list[int], populations: Sequence[Term]
) -> _Mortality | str:
    """The run's deaths and the lowest of the populations', or why they cannot be compared."""
    chain, counts = history.run.chain, history.counts[:, :, 0] / context.people_in(arm)
    cycle, cycles = context.cycle_years(chain), len(counts) - 1
    if chain.personal_horizon:
        return "The horizon differs by person, so the dead are not counted."
    if cycles < _MIN_PERIODS * _cycles_in_period(cycle):
        return f"The horizon is under {_MIN_PERIODS} years or {_MIN_PERIODS} cycles, which is too short to tell."
    living = [state for state in history.run.reachable if state not in dead]
    mean = _lowest(context, arm, history, living, [hazard_in_cycle(curve, chain) for curve in populations])
    if np.isnan(mean[0]):
        return "The life table gives no hazard for these people at the start."
    mean = mean[np.maximum.accumulate(np.where(np.isnan(mean), 0, np.arange(cycles)))]  # past its end, it is held
    first = _lowest(context, arm, history, living, [hazard_at_stage(curve, chain) for curve in populations])
    # Models read the age at the cycle's start, and take a yearly probability for a rate.
    rounded = -np.expm1(-np.fmin(mean, first))
    alive, deaths = counts[:, living].sum(axis=1), np.diff(counts[:, dead].sum(axis=1))
    expected = -np.expm1(-mean * cycle)
    died = np.divide(deaths, alive[:-1], out=expected.copy(), where=alive[:-1] > _COUNTABLE)
    return _Mortality(cycle, alive, died, expected, -np.expm1(-rounded * cycle))


def _lowest(context: AuditContext, arm: Arm, history: History, living: list[int], hazards: list[Term]) -> Array:
    """The lowest of these hazards that any living person has in each cycle, or NaN if none has a value."""
    probes = [(state, hazard) for hazard in hazards for state in living]
    lows = [observed.low for observed in observe(context, arm, history, probes)]
    lowest: Array = np.fmin.reduce([np.full(len(history.counts) - 1, np.nan), *lows])
    return lowest


def _cycles_in_period(cycle: float) -> int:
    return max(math.floor(1 / cycle + 1e-9), 1)


def _find_lower_stretches(mortality: _Mortality, people: int | None) -> Iterator[slice]:
    """The stretches of cycles with too few deaths. Whole years are compared, since steps and simulations are uneven."""
    cycles, period = len(mortality.died), _cycles_in_period(mortality.cycle)
    starts = np.arange(0, cycles, period)
    died, expected, rounded = (
        np.add.reduceat(mortality.alive[:-1] * shares, starts)
        for shares in (mortality.died, mortality.expected, mortality.rounded)
    )
    is_lower = mortality.died < _LOWER * mortality.expected
    for lower, group in groupby(range(len(starts)), lambda index: died[index] < _LOWER * expected[index]):
        periods = list(group)
        if not lower or (died[periods] < _CLEARLY_LOWER * rounded[periods]).sum() < _MIN_PERIODS:
            continue
        least = rounded[periods].sum()
        if people and least - died[periods].sum() < _MIN_STANDARD_ERRORS * math.sqrt(least / people):
            continue
        first, end = int(starts[periods[0]]), min(int(starts[periods[-1]]) + period, cycles)
        first += int(is_lower[first:].argmax())
        while first and is_lower[first - 1]:
            first -= 1
        yield slice(first, end)


def _describe(
    context: AuditContext, arm: Arm, mortality: _Mortality, stretches: list[slice], populations: list[CurveTerm]
) -> tuple[str, bool]:
    """What is found, and whether it matters."""
    floored = mortality.died.copy()
    for stretch in stretches:
        floored[stretch] = mortality.expected[stretch]
    lived = mortality.life_years(mortality.died)
    worth = lived - mortality.life_years(floored)
    first = stretches[0].start
    year, alive = first * mortality.cycle, float(mortality.alive[first])
    ages = [table.args[1] for table in tables_in(populations)]
    when = f"year {format_rounded(year, 3)}" if first else "the start"
    if not any(age.flags & PERSON for age in ages):
        reached = [context.evaluator.scalar(age) + year for age in ages]
        when += f", at age {format_range(reached, lambda age: format_rounded(age, 3))}"
    if (end := stretches[-1].stop) < len(floored) and mortality.alive[end] >= _FEW_ALIVE:
        when += f", until year {format_rounded(end * mortality.cycle, 3)}"
    still_alive = f" When that begins, {percentage(alive)} are alive." if first else ""
    message = (
        f"From {when}, patients{where(arm)} are less likely to die than the general population of "
        f"{_name(populations)}.{still_alive} Dying as others do would take "
        f"{format_rounded(worth, 3)} from their {number(lived)} life years ({percentage(worth / lived)}), undiscounted."
    )
    return message, alive >= _FEW_ALIVE and worth >= _MIN_WORTH * lived


def _name(populations: Sequence[Term]) -> str:
    return join_names(dict.fromkeys(table.axis.table.name for table in tables_in(populations) if table.axis))
