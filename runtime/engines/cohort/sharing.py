"""Follow a chain once for all the arms that send people into it in the same mix of states."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sojourn.runtime.arrays import Array
from sojourn.runtime.engines.cohort.chain import run_chain
from sojourn.runtime.engines.violations import Violations
from sojourn.runtime.ir.chains import Chain, ChainRun, EntryPoint
from sojourn.runtime.ir.evaluator import Evaluator
from sojourn.runtime.ir.program import Arm

_SAME_MIX = 1e-15  # what rounding leaves between equal shares of different numbers of people
_MAX_MIXES = 4
Mix = dict[EntryPoint, Array]  # the share of the people at each entry point, by parameter set


class SharedRuns:
    """Reuses a chain's totals within one batch. Unless it reads `count`, they are proportional to those who enter."""

    def __init__(self, arms: Sequence[Arm]) -> None:
        self._runs_left = Counter(run.chain for arm in arms for run in arm.runs)
        self._known: dict[Chain, list[tuple[Mix, Array, ChainRun]]] = {}  # each with the run that was followed

    def totals(self, run: ChainRun, start: Array, evaluator: Evaluator, violations: Violations) -> Array:
        """A run's totals, (accounts, sets), scaled from an earlier run of its chain where possible."""
        self._runs_left[run.chain] -= 1
        needed_again = self._runs_left[run.chain] > 0
        known = self._known.setdefault(run.chain, []) if needed_again else self._known.pop(run.chain, [])
        people: Array = start.sum(axis=0)
        # With someone entering in every parameter set, the first run has found every violation that this one would.
        if run.reads_population or not (needed_again or known) or not people.all():
            return run_chain(run, start, evaluator, violations)[0]
        mix = {point: row / people for point, row in zip(run.entry_points, start, strict=True) if row.any()}
        for other, per_person, followed in known:
            if mix.keys() == other.keys() and all(_is_same_share(mix[point], other[point]) for point in mix):
                violations.cycles[run] = violations.cycles[followed]
                return per_person * people
        totals = run_chain(run, start, evaluator, violations)[0]
        if needed_again and len(known) < _MAX_MIXES:
            known.append((mix, totals / people, run))
        return totals


def _is_same_share(share: Array, other: Array) -> bool:
    return bool((np.abs(share - other) <= _SAME_MIX * np.abs(other)).all())
