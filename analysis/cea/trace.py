"""The Markov trace: head counts, payoffs and measures by cycle."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.analysis.errors import whole_number
from sojourn.analysis.executor import Executor
from sojourn.analysis.selection import Names, arrival_label, select_arms, select_names, subgroup_weights
from sojourn.analysis.simulation.people import check_people, refuse_violations, require_cohort, simulate_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.paths import arrival_paths
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.api import ArmHistory, ChainTrace, Series, Violations, build_traces, run_batch
from sojourn.runtime.ir.chains import Chain
from sojourn.runtime.ir.program import Arm
from sojourn.runtime.passes.plans import FULL_HISTORY


@dataclass(frozen=True)
class TraceOptions:
    """What `sojourn trace` is asked for. With `people`, it traces a simulation of that many."""

    strategy: Names = None
    subgroup: Names = None
    chain: Names = None
    people: int | None = None
    seed: int = 1


@dataclass(frozen=True)
class ArmTrace:
    """The trace of one chain in one arm."""

    arm: Arm
    arrivals: list[str]  # the paths by which people come into the chain
    arrival_label: str  # empty unless other arrivals in this chain have a trace of their own
    trace: ChainTrace

    @property
    def chain(self) -> Chain:
        """The chain, as its first arrivals have it."""
        return self.trace.runs[0].chain

    @property
    def states(self) -> list[str]:
        """The states' names, in the order of the head counts."""
        return [state.name for state in self.chain.states]


PooledMeasures = dict[tuple[str, str | None], dict[str, Series]]  # by strategy and chain, then by name


@dataclass(frozen=True)
class Trace:
    """The traces that were asked for, and their measures over all subgroups."""

    model: CheckedModel
    warnings: Sequence[Diagnostic]
    options: TraceOptions
    arms: Sequence[ArmTrace]
    pooled: PooledMeasures


def run_trace(model: CheckedModel, options: TraceOptions, executor: Executor) -> Trace:
    """Follow the cohort, or the simulated people, and keep every cycle."""
    program, arms = model.program, select_arms(model, options.strategy, options.subgroup)
    chains = select_names("chain", options.chain, model.declarations.chains)
    if options.people is None:
        require_cohort(model, "Add `--people 100000`, to trace a simulation of that many people.")
        histories = run_batch(program, program.inputs.base, arms=arms, request=FULL_HISTORY).arm_histories
    else:
        people, seed = check_people(options.people), whole_number("seed", options.seed, 0)
        options = replace(options, people=people, seed=seed)
        histories = simulate_arms(model, arms, people, seed, executor)
    traces = []
    for arm, history in zip(arms, histories, strict=True):
        traces += [traced for traced in _trace_arm(model, arm, history) if traced.chain.name in chains]
    if not traces:
        raise no_chain_error()
    weights = subgroup_weights(model)
    if {traced.arm.subgroup for traced in traces} != weights.keys():
        weights = {}
    pooled = _pool_measures(traces, weights) if weights else {}
    warnings = list(_warn_of_personal_horizons(traces))
    measured = {(traced.arm.strategy, traced.chain.name) for traced in traces if traced.trace.measures}
    if weights and measured - pooled.keys():
        message = "The subgroups' cycles differ in length, so their measures are not pooled."
        warnings.append(warning("not-pooled", message, hint="Give them cycles of one length."))
    return Trace(model, warnings, options, traces, pooled)


def no_chain_error() -> ModelError:
    """For a command that needs a Markov chain, where nobody enters one."""
    hint = "For a decision tree, use `sojourn run`, or `sojourn draw --view tree`."
    return ModelError(error("no-chain", "Nobody enters a Markov chain here, so there are no cycles.", hint=hint))


def _trace_arm(model: CheckedModel, arm: Arm, history: ArmHistory) -> list[ArmTrace]:
    base = model.program.inputs.base
    violations = Violations.for_batch(base).in_arm(arm)
    chain_traces = build_traces(arm, history, base, violations)
    refuse_violations(model, violations)
    names = [trace.runs[0].chain.name for trace in chain_traces]
    traces = []
    for name, trace in zip(names, chain_traces, strict=True):
        paths = arrival_paths(model.graph, arm, trace.runs)
        traces.append(ArmTrace(arm, paths, arrival_label(paths) if names.count(name) > 1 else "", trace))
    return traces


def _warn_of_personal_horizons(traces: Sequence[ArmTrace]) -> Iterator[Diagnostic]:
    message = (
        "People leave the trace at their own horizons. Head counts fall with that, and later measures "
        "describe only those who are left."
    )
    hint = "The payoffs are right. To follow everyone for equally long, give a horizon that is the same for all."
    chains = {run.chain.horizon.span: run.chain for traced in traces for run in traced.trace.runs}
    for span, chain in chains.items():
        if chain.personal_horizon:
            yield warning("personal-horizon", message, span, hint)


def _pool_measures(traces: Sequence[ArmTrace], weights: Mapping[str | None, float]) -> PooledMeasures:
    """A ratio's numerator and denominator are pooled apart. Cycles of different lengths cannot be pooled."""

    def total(subgroups: list[ArmTrace], series: list[Any]) -> Array:
        summed = np.zeros(max(map(len, series)))
        for traced, values in zip(subgroups, series, strict=True):
            summed[: len(values)] += weights[traced.arm.subgroup] * values
        return summed

    def pool(subgroups: list[ArmTrace], name: str) -> Series:
        measures = [traced.trace.measures[name] for traced in subgroups]
        over = None if measures[0].over is None else total(subgroups, [series.over for series in measures])
        return Series(total(subgroups, [series.amount for series in measures]), over)

    together: dict[tuple[str, str | None], list[ArmTrace]] = {}
    for traced in traces:
        together.setdefault((traced.arm.strategy, traced.chain.name), []).append(traced)
    return {
        key: {name: pool(subgroups, name) for name in subgroups[0].trace.measures}
        for key, subgroups in together.items()
        if subgroups[0].trace.measures and len({traced.trace.cycle_length for traced in subgroups}) == 1
    }
