"""The expected value of partial perfect information (EVPPI), on single params and on groups of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.analysis.cea.groups import StrategyGroup, require_decision
from sojourn.analysis.errors import CallError
from sojourn.analysis.memory import check_memory_for
from sojourn.analysis.progress import Progress
from sojourn.analysis.sensitivity.parameters import find_param
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import plural
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.evppi import bytes_needed, evppi
from sojourn.runtime.methods.psa import PsaSample, drawn_inputs
from sojourn.runtime.random import sampling

ParamGroups = str | Iterable[str | Iterable[str]] | None
_Regressions = list[tuple[str, ...]]  # the params of each regression
_MIN_DRAWS, _MAX_DRAWS = 100, 200_000


@dataclass(frozen=True)
class Evppi:
    """The value of knowing some params together, for the decision in one group."""

    group: StrategyGroup
    params: tuple[str, ...]
    value: float


def param_groups(model: CheckedModel, wanted: ParamGroups) -> _Regressions:
    """The groups of params that the user names. Each is a list of names, or a string with commas between them."""
    inputs, groups = model.program.inputs, []
    drawn = sum(1 << index for index in sampling.uncertain_inputs(inputs))
    for entry in [wanted] if isinstance(wanted, str) else wanted or ():
        written = entry.split(",") if isinstance(entry, str) else entry
        names = tuple(dict.fromkeys(name.strip() for name in written))
        if not names or "" in names:
            message = "A name is missing among the params for EVPPI."
            raise CallError(message, "Write `--evppi p_sick,p_die`.", 'Pass `evppi=[["p_sick", "p_die"]]`.')
        for name in names:
            indices = find_param(model, name, moving=False)
            if (
                not inputs.find_dependencies(sum(1 << index for index in indices)) & drawn
                or name in model.request.replaced
            ):
                message = f"`{name}` has no distribution, and follows no param that has one."
                hint = "Name params that are drawn with `~`, or that are worked out from those."
                raise ModelError(error("no-distribution", message, inputs.inputs[indices[0]].span, hint))
        groups.append(names)
    return list(dict.fromkeys(groups))


def check_evppi(
    model: CheckedModel, groups: Sequence[StrategyGroup], draws: int, asked: _Regressions, *, rank: bool
) -> None:
    """Refuse, before the draws are run, an EVPPI that could not be estimated after them."""
    require_decision(groups, "EVPPI")
    if draws < _MIN_DRAWS:
        raise CallError(f"{plural(draws, 'draw')} cannot tell an EVPPI.", f"Run {_MIN_DRAWS:,} or more.")
    plan_regressions(model, draws, asked, rank=rank)


def estimate_evppis(
    sample: PsaSample, groups: Sequence[StrategyGroup], regressions: _Regressions, progress: Progress, *, rank: bool
) -> list[Evppi]:
    """The EVPPI of each regression's params, in each group. With `rank`, the most valuable come first."""
    inputs, groups = sample.job.program.inputs, require_decision(groups, "EVPPI")
    benefits = [group.net_benefit()[:, :_MAX_DRAWS].copy() for group in groups]
    values: dict[tuple[str, ...], list[float]] = {}
    with progress.task("EVPPI", len(regressions)) as advance:
        for params in regressions:
            indices = [index for name in params for index in inputs.params[name]]
            values[params] = evppi(_draws_of(sample, indices), benefits)
            advance(1)
    evppis = []
    for number, group in enumerate(groups):
        in_group = [Evppi(group, params, values[params][number]) for params in regressions]
        evppis += sorted(in_group, key=lambda estimate: -estimate.value) if rank else in_group
    return evppis


def _draws_of(sample: PsaSample, indices: list[int]) -> Array:
    """These inputs' draws. A derived param that no total reads may lack a value in a valid draw, which is an error."""
    draws = sample.inputs(indices, _MAX_DRAWS)
    for row in np.flatnonzero(~np.isfinite(draws).all(axis=1)).tolist():
        entry = sample.job.program.inputs.inputs[indices[row]]
        message = f"`{entry.name}` is no finite number in some draws, so it has no EVPPI."
        raise ModelError(error("not-finite", message, entry.span, "Name the params that it is worked out from."))
    return draws


def plan_regressions(model: CheckedModel, draws: int, asked: _Regressions, *, rank: bool) -> _Regressions:
    """Those that were asked for, and with `rank` one for every param. One that the memory cannot hold is refused."""
    inputs = model.program.inputs
    ranked = [inputs.inputs[index].param for index in drawn_inputs(model.program)] if rank else []
    regressions = list(dict.fromkeys(asked + [(name,) for name in ranked if name not in model.request.replaced]))
    for params in regressions:
        values = sum(len(inputs.params[name]) for name in params)
        check_memory_for(
            f"The EVPPI of `{','.join(params)}`, with {plural(values, 'value')} in each draw,",
            bytes_needed(values, min(draws, _MAX_DRAWS)),
            "Run fewer draws, or name only smaller params with `--evppi`, and leave out `--rank`.",
            "Run fewer draws, or name only smaller params in `evppi`, and leave out `rank`.",
        )
    return regressions
