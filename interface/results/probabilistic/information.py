"""The value of perfect information on single params and on groups."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sojourn.compiler.pipeline import Compiled
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.render.output import CallError
from sojourn.render.progress import progress
from sojourn.results.groups import Group
from sojourn.results.sensitivity.knobs import find_param
from sojourn.runtime.analysis.evppi import evppi
from sojourn.runtime.analysis.psa import Sample
from sojourn.runtime.sampling import uncertain

ParamGroups = str | Iterable[str | Iterable[str]] | None
MOST_DRAWS, LEAST_DRAWS = 200_000, 100


@dataclass(frozen=True)
class Information:
    group: Group
    params: tuple[str, ...]
    value: float


def param_groups(compiled: Compiled, wanted: ParamGroups) -> list[tuple[str, ...]]:
    """Each entry is a group: a list of names, or a string of them with commas between."""
    groups = []
    for entry in [wanted] if isinstance(wanted, str) else wanted or ():
        names = tuple(dict.fromkeys(name.strip() for name in (entry.split(",") if isinstance(entry, str) else entry)))
        if not names or "" in names:
            raise CallError("A name is missing among the params for EVPPI.", "Write `--evppi p_sick,p_die`.")
        inputs = compiled.program.inputs
        for name in names:
            first = find_param(compiled, name, moving=False)[0]
            if first not in uncertain(inputs) or name in compiled.request.replaced:
                message, hint = (
                    f"`{name}` has no distribution of its own.",
                    "Name params that are drawn with `~`, such as those that it is worked out from.",
                )
                raise ModelError(error("no-distribution", message, inputs.inputs[first].span, hint))
        groups.append(names)
    return list(dict.fromkeys(groups))


def value_of_information(
    compiled: Compiled, sample: Sample, groups: Sequence[Group], asked: list[tuple[str, ...]], *, rank: bool
) -> list[Information]:
    """For each subgroup: the groups that were asked for, and with `rank` every param, the most valuable first."""
    inputs = sample.job.program.inputs
    singles = list(dict.fromkeys((inputs.inputs[index].param,) for index in sample.job.drawn)) if rank else []
    singles = [single for single in singles if single[0] not in compiled.request.replaced]
    every = list(dict.fromkeys(asked + singles))
    worths = [group.worth()[:, :MOST_DRAWS].copy() for group in groups]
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
