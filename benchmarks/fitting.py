"""Fit all ten survival curves to simulated trials, beside Li's model. Run it as `python benchmarks/fitting.py`."""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import SOJOURN, once, report

ROUNDS = 5


def write_trial(file, people, *, at_boundary=False):
    """No two times are the same, which is the most work. Uniform times send the generalised gamma to its boundary."""
    random = np.random.default_rng(1)
    times = random.uniform(0, 30, people) if at_boundary else 15 * random.weibull(1.3, people)
    ends = random.uniform(12, 60, people)
    rows = np.column_stack([np.minimum(times, ends), times <= ends])
    np.savetxt(file, rows, ["%.9f", "%d"], ",", header="months,died", comments="")
    flags = ["--time", "months", "--event", "died", "--unit", "months"]
    return [*SOJOURN, "fit", file, *flags, "-o", file.with_suffix(".sjn")]


def main():
    with tempfile.TemporaryDirectory() as folder:
        commands = [write_trial(Path(folder, f"os_{people}.csv"), people) for people in (700, 7000, 70_000)]
        commands += [
            write_trial(Path(folder, "hard.csv"), 700, at_boundary=True),
            [*SOJOURN, "run", "li2020_screening"],
        ]
        runs = [[once(command) for command in commands] for _ in range(ROUNDS + 1)][1:]
    met = []
    for measure, unit in (("seconds", "s"), ("processor_seconds", "processor s")):
        small, medium, large, hard, li = (
            statistics.median(getattr(cost, measure) for cost in costs) for costs in zip(*runs, strict=True)
        )
        met += [
            report("700 patients, against Li's model", small, li, unit, 2),
            report("700 patients with a fit that fails, against Li's model", hard, li, unit, 2),
            report("70,000 patients, against 7,000", large, medium, unit, 11),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
