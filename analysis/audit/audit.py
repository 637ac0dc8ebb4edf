"""The audit's entry point, and the list of its tests. To add a test, write a function and list it in `TESTS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sojourn.analysis.audit.context import AuditContext
from sojourn.analysis.audit.costs import check_costs_scale
from sojourn.analysis.audit.dead_payoffs import check_dead_earn_nothing
from sojourn.analysis.audit.discounting import check_discounting
from sojourn.analysis.audit.distributions import check_base_values, check_supports
from sojourn.analysis.audit.engines import check_engines_agree
from sojourn.analysis.audit.findings import Finding, not_applicable
from sojourn.analysis.audit.general_population import check_general_population
from sojourn.analysis.audit.head_counts import check_head_counts
from sojourn.analysis.audit.lasting_effect import check_lasting_effect
from sojourn.analysis.audit.life_years import check_life_years
from sojourn.analysis.audit.mortality import check_dead_stay_dead, check_everyone_can_die
from sojourn.analysis.audit.params import check_every_param_matters, check_extremes
from sojourn.analysis.audit.psa_means import check_psa_means
from sojourn.analysis.audit.roles import ResolvedRoles, Roles, resolve_roles
from sojourn.analysis.audit.settings import check_horizon, check_timing
from sojourn.analysis.audit.state_payoffs import check_utility_bounds
from sojourn.analysis.audit.strategies import check_strategies_differ
from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.simulation.people import check_people
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, ModelError, describe_line


class AuditTest(NamedTuple):
    """What a test claims of the model, and the function that checks the claim."""

    title: str
    check: Callable[[AuditContext], Finding]


# The keys are the tests' ids in JSON, so they must not change.
TESTS = {
    "cohort": AuditTest("Nobody is lost or counted twice", check_head_counts),
    "dead_stay_dead": AuditTest("The dead stay dead", check_dead_stay_dead),
    "everyone_can_die": AuditTest("Nobody lives for ever", check_everyone_can_die),
    "dead_earn_nothing": AuditTest("The dead earn nothing", check_dead_earn_nothing),
    "utility_bounds": AuditTest("No utility is above 1 or below -1", check_utility_bounds),
    "life_years": AuditTest("Utilities of 1 give the life years", check_life_years),
    "discounting": AuditTest("Discounting is plausible, and done once", check_discounting),
    "costs_scale": AuditTest("Doubling the costs doubles only the cost", check_costs_scale),
    "twins": AuditTest("Strategies differ by their own definitions", check_strategies_differ),
    "every_param_matters": AuditTest("Every param moves a result", check_every_param_matters),
    "extremes": AuditTest("The model holds at the ends of each range", check_extremes),
    "ranges": AuditTest("Base values fit their ranges and distributions", check_base_values),
    "supports": AuditTest("Draws stay within what is possible", check_supports),
    "psa_mean": AuditTest("The PSA's means lie near the base case", check_psa_means),
    "horizon": AuditTest("The decision does not rest on the horizon", check_horizon),
    "timing": AuditTest("The decision does not rest on the timing", check_timing),
    "two_engines": AuditTest("A microsimulation agrees with the cohort", check_engines_agree),
    "general_population": AuditTest("Patients do not outlive the general population", check_general_population),
    "lasting_effect": AuditTest("No treatment's effect lasts for life", check_lasting_effect),
}


@dataclass(frozen=True)
class AuditOptions:
    """What the tests are told about the model, and how much they draw and simulate."""

    roles: Roles = field(default_factory=Roles)
    draws: int = 2000  # of the PSA that is tested
    people: int | None = None  # in each simulation, or None for as many as take about half a second
    seed: int = 1


@dataclass(frozen=True)
class Audit:
    """What each test found in a model."""

    model: CheckedModel
    roles: ResolvedRoles
    seed: int
    titles: Mapping[str, str]  # by the test's id
    findings: Mapping[str, Finding]  # likewise, in the order of `TESTS`
    warnings: tuple[Diagnostic, ...] = ()  # a test that fails is a finding, not a warning

    @property
    def ok(self) -> bool:
        """Whether no test failed."""
        return all(finding.outcome != "failed" for finding in self.findings.values())


def run_audit(model: CheckedModel, options: AuditOptions, executor: Executor) -> Audit:
    """Run every test. The executor only reports progress: each run is too short to repay starting workers."""
    draws, seed = whole_number("draws", options.draws, 1), whole_number("seed", options.seed, 0)
    roles = resolve_roles(model, options.roles)
    people = None if options.people is None else check_people(options.people)
    context = AuditContext(model, roles, draws, people, seed, replace(executor, workers=1, cluster=None))
    _ = context.base  # a fault that only a larger simulation meets is the model's error, not one test's
    findings = {}
    with executor.progress.task("Tests", len(TESTS)) as advance:
        for name, test in TESTS.items():
            findings[name] = _run_test(test, context)
            advance(1)
    return Audit(model, roles, seed, {name: test.title for name, test in TESTS.items()}, findings)


def _run_test(test: AuditTest, context: AuditContext) -> Finding:
    try:
        with np.errstate(all="ignore"):
            return test.check(context)
    except ModelError as error:
        first = next(diagnostic for diagnostic in error.diagnostics if diagnostic.severity == "error")
        see_line = f" See {describe_line(first.span)}." if first.line else ""
        return not_applicable(f"The test could not be run. {first.message}{see_line}")
