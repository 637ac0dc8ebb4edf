"""Transition matrices, as numbers or as formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.analysis.cea.arm_runs import CohortRun, select_cohort_runs
from sojourn.analysis.errors import CallError
from sojourn.analysis.formatting import json_number
from sojourn.analysis.selection import Names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import join_names
from sojourn.runtime.arrays import Array


@dataclass(frozen=True)
class MatrixOptions:
    """What `sojourn matrix` is asked for."""

    stage: int = 0
    strategy: Names = None
    subgroup: Names = None
    chain: Names = None
    symbolic: bool = False
    tunnel: int | None = None


@dataclass(frozen=True)
class ArmMatrix:
    """One run's matrix: formulas, or probabilities with None where there is no value."""

    run: CohortRun
    rows: list[list[Any]]


@dataclass(frozen=True)
class Matrices:
    """The transition matrix of each run that was asked for."""

    model: CheckedModel
    options: MatrixOptions
    matrices: Sequence[ArmMatrix]


def run_matrices(model: CheckedModel, options: MatrixOptions) -> Matrices:
    """Each arm's matrix at one stage."""
    matrices = []
    for run in _runs_with_matrices(model, options):
        rows: list[list[Any]]
        if options.symbolic:
            rows = [[moves.get(to, "0") for to in range(len(run.states))] for moves in run.formulas()]
        else:
            matrix = run.matrices(range(options.stage, options.stage + 1), options.tunnel)[0]
            rows = [row.tolist() if np.isfinite(row).all() else list(map(json_number, row)) for row in matrix]
        matrices.append(ArmMatrix(run, rows))
    return Matrices(model, options, matrices)


def matrices_by_stage(model: CheckedModel, options: MatrixOptions, arrival: int | None) -> Array:
    """One run's matrices, (cycles, states, states). The options and the `arrival`, from 1, must single it out."""
    runs = _runs_with_matrices(model, options)
    names: dict[str, list[str | None]] = {
        "strategy": [run.arm.strategy for run in runs],
        "subgroup": [run.arm.subgroup for run in runs],
        "chain": [run.run.chain.name for run in runs],
    }
    for keyword in names:
        if len(choices := dict.fromkeys(names[keyword])) > 1:
            hint = f"Pass `{keyword}=` with {join_names(filter(None, choices), 'or')}."
            raise CallError(f"Say which {keyword}.", hint)
    if (arrival is None and len(runs) > 1) or arrival not in (None, *range(1, len(runs) + 1)):
        ways = "; ".join(f"{number} for {run.arrivals[0]}" for number, run in enumerate(runs, 1))
        raise CallError("Say which arrival: each has its own definitions.", f"Pass `arrival=` with {ways}.")
    run = runs[(arrival or 1) - 1]
    return run.matrices(range(run.cycles), options.tunnel)


def _runs_with_matrices(model: CheckedModel, options: MatrixOptions) -> list[CohortRun]:
    runs = select_cohort_runs(model, options.strategy, options.subgroup, options.chain)
    with_moves = [run for run in runs if not run.run.chain.partitioned]
    if not with_moves:
        message = "The states of this chain have shares, which do not tell who moves where. So there is no matrix."
        raise ModelError(error("no-matrix", message, hint="For the people in each state, use `sojourn trace`."))
    return with_moves
