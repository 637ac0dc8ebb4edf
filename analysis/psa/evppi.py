"""The value of perfect information on single params and on groups."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sojourn.analysis.cea.groups import StrategyGroup
from sojourn.analysis.errors import CallError
from sojourn.analysis.memory import check_memory_for
from sojourn.analysis.sensitivity.parameters import find_param
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import plural
from sojourn.render.progress import progress
from sojourn.runtime.methods.evppi import bytes_needed, evppi
from sojourn.runtime.methods.psa import Sample, drawn_inputs
from sojourn.runtime.random.sampling import uncertain

ParamGroups = str | Iterable[str | Iterable[str]] | None
MOST_DRAWS, LEAST_DRAWS = 200_000, 100


@dataclass(frozen=True)
class Information:
    group: StrategyGroup
    params: tuple[str, ...]
    value: float


def param_groups(model: CheckedModel, wanted: ParamGroups) -> list[tuple[str, ...]]:
    """Each entry is a group: a list of names, or a string of them with commas between."""
    groups = []
    for entry in [wanted] if isinstance(wanted, str) else wanted or ():
        names = tuple(dict.fromkeys(name.strip() for name in (entry.split(",") if isinstance(entry, str) else entry)))
        if not names or "" in names:
            raise CallError("A name is missing among the params for EVPPI.", "Write `--evppi p_sick,p_die`.")
        inputs = model.program.inputs
        for name in names:
            first = find_param(model, name, moving=False)[0]
            if first not in uncertain(inputs) or name in model.request.replaced:
                message, hint = (
                    f"`{name}` has no distribution of its own.",
                    "Name params that are drawn with `~`, such as those that it is worked out from.",
                )
                raise ModelError(error("no-distribution", message, inputs.inputs[first].span, hint))
        groups.append(names)
    return list(dict.fromkeys(groups))


def regressions(model: CheckedModel, draws: int, asked: list[tuple[str, ...]], *, rank: bool) -> list[tuple[str, ...]]:
    """The groups that were asked for, and with `rank` every param. One that the memory cannot hold is refused."""
    inputs = model.program.inputs
    ranked = [inputs.inputs[index].param for index in drawn_inputs(model.program)] if rank else []
    every = list(dict.fromkeys(asked + [(name,) for name in ranked if name not in model.request.replaced]))
    for params in every:
        values = sum(len(inputs.params[name]) for name in params)
        check_memory_for(
            f"The EVPPI of `{','.join(params)}`, with {plural(values, 'value')} in each draw,",
            bytes_needed(values, min(draws, MOST_DRAWS)),
            "Run fewer draws, or name only smaller params with `--evppi`, and leave out `--rank`.",
        )
    return every


def value_of_information(
    model: CheckedModel, sample: Sample, groups: Sequence[StrategyGroup], asked: list[tuple[str, ...]], *, rank: bool
) -> list[Information]:
    """For each subgroup: the groups that were asked for, and with `rank` every param, the most valuable first."""
    inputs = model.program.inputs
    every = regressions(model, sample.census.kept.count, asked, rank=rank)
    worths = [group.net_benefit()[:, :MOST_DRAWS].copy() for group in groups]
    values: dict[tuple[str, ...], list[float]] = {}
    with progress("EVPPI", len(every)) as advance:
        for params in every:
            indices = [index for name in params for index in inputs.params[name]]
            values[params] = evppi(sample.inputs(indices, MOST_DRAWS), worths)
            advance(1)
    return [
        Information(group, params, values[params][number])
        for number, group in enumerate(groups)
        for params in (sorted(every, key=lambda each: -values[each][number]) if rank else every)
    ]
