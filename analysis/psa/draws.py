"""Run a PSA's draws, and give them back as rows."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.executor import Executor
from sojourn.analysis.memory import check_memory
from sojourn.analysis.simulation.people import choose_options, require_cohort
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.runtime.arrays import Array
from sojourn.runtime.ir.program import Arm, Program
from sojourn.runtime.methods.psa import PsaJob, PsaSample, join_blocks
from sojourn.runtime.passes.workload import Workload, estimate_simulation, estimate_workload
from sojourn.runtime.random import sampling

_CELLS_AT_ONCE = 4_000_000


def run_draws(
    model: CheckedModel, arms: Sequence[Arm], draws: int, seed: int, people: int | None, executor: Executor
) -> PsaSample:
    """Run the draws in blocks: as cohorts, or with `people` as simulations of that many."""
    program = model.program
    several = len({arm.subgroup for arm in arms}) > 1
    check_memory(draws, "draws", _bytes_per_draw(program, arms), "run one subgroup at a time" if several else "")
    if people is not None:
        time = estimate_simulation(program, arms, model.cycles, draws * people)
        choices = choose_options(model, arms, people, seed, executor)
        job = PsaJob(program, tuple(arms), choices, seed, people, seconds_saved=time.saved())
        sets = min(1 << max(job.simulation.block_size // people, 1).bit_length() - 1, sampling.DRAWS_PER_BLOCK)
        work = Workload(sets, time.expected() / draws)
    else:
        require_cohort(model, "Add `--people 1000`, to simulate that many people in each draw.")
        choices = tuple(model.base_case.choices[program.arm_index[arm]] for arm in arms)
        work = estimate_workload(program, arms, model.cycles)
        batches, on_progress = math.ceil(draws / work.batch_size), executor.progress.partly_done
        job = PsaJob(program, tuple(arms), choices, seed, on_progress=on_progress, batches=batches)
    parts = [range(first, min(first + work.batch_size, draws)) for first in range(0, draws, work.batch_size)]
    with executor.run(job, parts, draws * work.seconds_per_set, "Draws") as blocks:
        return join_blocks(job, draws, blocks)


def _bytes_per_draw(program: Program, arms: Sequence[Arm]) -> int:
    """The results, pooled too, and the few copies of one subgroup's net benefits that the summaries make."""
    strategies = len({arm.strategy for arm in arms})
    pooled = strategies if any(subgroup.weight for subgroup in program.subgroups) else 0
    results = len(program.accounts) + len(program.outcomes)
    return 8 * ((len(arms) + pooled) * results + len(program.outcome_inputs) + 4 * strategies + 8)


def saved_inputs(model: CheckedModel) -> list[int]:
    """The inputs that saved draws have a column for."""
    inputs, hidden, replaced = model.program.inputs, model.scenario_lets, model.request.replaced
    used = inputs.needed_by(model.program.inputs_read)
    indices = [i for i in sampling.uncertain_inputs(inputs) if used >> i & 1 or inputs.inputs[i].param not in hidden]
    return [index for index in indices if inputs.inputs[index].param not in replaced]


def draw_rows(model: CheckedModel, sample: PsaSample, totals: Sequence[Array]) -> Iterator[list[float]]:
    """For each valid draw: its number from 1, its `saved_inputs`, and these totals.

    A PSA keeps no inputs, so they are drawn again, a block at a time.
    """
    inputs, indices = model.program.inputs, saved_inputs(model)
    terms = {index: model.params.get(inputs.inputs[index].name) for index in indices}
    done, wanted = 0, model.program.inputs_read | sum(1 << index for index in indices)
    step = sampling.DRAWS_PER_BLOCK
    while step > 1 and step * (len(indices) + len(totals)) > _CELLS_AT_ONCE:
        step //= 2
    for first in range(0, len(sample.valid), step):
        kept = np.flatnonzero(sample.valid[first : first + step])
        evaluator = sampling.draw(inputs, sample.job.seed, range(first, first + step), wanted)
        drawn = (evaluator(term) if term else evaluator.inputs[index] for index, term in terms.items())
        columns = [np.broadcast_to(values, evaluator.size)[kept] for values in drawn]
        columns += [values[done : done + len(kept)] for values in totals]
        table = np.array(columns).reshape(len(columns), len(kept)).T.tolist()
        yield from ([number, *row] for number, row in zip((first + kept + 1).tolist(), table, strict=True))
        done += len(kept)
