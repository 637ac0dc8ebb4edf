"""Run a PSA's draws, and give them back as rows."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.compiler.pipeline import Compiled
from sojourn.render.output import CallError
from sojourn.render.sheets import Sheet, Value
from sojourn.results.crew import Crew
from sojourn.results.groups import Group
from sojourn.results.simulated.people import choices_for, need_cohort
from sojourn.runtime import sampling
from sojourn.runtime.analysis.psa import Job, Sample, gather
from sojourn.runtime.parallel.workload import Workload, seconds_a_person, workload
from sojourn.runtime.program import Arm


def run_draws(compiled: Compiled, arms: Sequence[Arm], draws: int, seed: int, people: int | None, crew: Crew) -> Sample:
    program = compiled.program
    _check_memory(draws, 8 * len(arms) * len(program.payoffs) + 64)
    if people is not None:
        job = Job(program, tuple(arms), choices_for(compiled, arms, people, seed, crew), seed, people)
        sets = min(1 << max(job.trial.crowd_size // people, 1).bit_length() - 1, sampling.BLOCK)
        work = Workload(sets, people * seconds_a_person(arms, compiled.cycles))
    else:
        need_cohort(compiled, "Add `--people 1000`, to simulate that many people in each draw.")
        job = Job(program, tuple(arms), tuple(compiled.base.choices[program.arms.index(arm)] for arm in arms), seed)
        work = workload(program, arms, compiled.cycles)
    parts = [range(first, min(first + work.sets, draws)) for first in range(0, draws, work.sets)]
    with crew.working(job, parts, draws * work.seconds_a_set, "Draws") as blocks:
        return gather(job, draws, blocks)


def _check_memory(draws: int, bytes_a_draw: int) -> None:
    """Memory is promised lazily, so without this a run that is too large would die late."""
    known = hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else 2**40
    if draws * bytes_a_draw > 0.8 * memory:
        message = f"{draws:,} draws need {draws * bytes_a_draw / 1e9:,.0f} GB, past the limit of this machine's memory."
        raise CallError(message, "Ask for fewer, or for one subgroup at a time.")


def draws_sheet(compiled: Compiled, sample: Sample, groups: Sequence[Group]) -> Sheet:
    """A row for each valid draw: its number, its inputs, then `payoff.strategy.subgroup` for every outcome."""
    program, inputs = compiled.program, compiled.program.inputs
    hidden, used = compiled.scenario_lets, set(sample.job.drawn)
    indices = [i for i in sampling.uncertain(inputs) if i in used or inputs.inputs[i].param not in hidden]
    indices = [index for index in indices if inputs.inputs[index].param not in compiled.request.replaced]
    terms = [compiled.params.get(inputs.inputs[index].name) for index in indices]
    outcomes = {
        ".".join(filter(None, (payoff.name, arm.strategy, "_pooled" if group.pooled else group.subgroup))): values
        for group in groups
        for payoff, by_strategy in zip(program.payoffs, group.payoffs.swapaxes(0, 1), strict=True)
        for arm, values in zip(group.arms, by_strategy, strict=True)
    }

    def rows() -> Iterator[Sequence[Value]]:
        done, wanted = 0, compiled.program.reads | sum(1 << index for index in indices)
        for first in range(0, len(sample.valid), sampling.BLOCK):
            kept = np.flatnonzero(sample.valid[first : first + sampling.BLOCK])
            frame = sampling.draw(inputs, sample.job.seed, range(first, first + sampling.BLOCK), wanted)
            drawn = (frame(term) if term else frame.inputs[index] for index, term in zip(indices, terms, strict=True))
            columns = [np.broadcast_to(values, frame.size)[kept] for values in drawn]
            columns += [values[done : done + len(kept)] for values in outcomes.values()]
            table = np.array(columns).reshape(len(columns), len(kept)).T.tolist()
            yield from ([number, *row] for number, row in zip((first + kept + 1).tolist(), table, strict=True))
            done += len(kept)

    names = [inputs.inputs[index].name for index in indices]
    return Sheet("Draws", ["_draw" if "draw" in names else "draw", *names, *outcomes], rows(), sample.census.kept.count)
