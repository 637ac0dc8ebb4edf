"""Sick-Sicker's PSA in Sojourn and in heormodel, both in this process. Run it as `python benchmarks/sick_sicker.py`.

It needs heormodel, which the `benchmarks` dependency group installs.
"""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
from heormodel.models import CohortSpec, MarkovModel
from heormodel.params import Beta, Gamma, LogNormal, ParameterSet
from heormodel.run import SeedManager, run_psa
from measure import report

import sojourn

MODEL = Path(__file__).parent.parent / "tests" / "cases" / "published" / "sick_sicker.sjn"
DRAWS = 10_000
STRATEGIES = ("Usual", "A", "B", "AB")


def transitions_and_rewards(p, strategy):
    on_a, on_b = "A" in strategy, "B" in strategy
    rates = p["r_HD"] * np.array([1, p["hr_S1"], p["hr_S2"]])
    dies_well, dies_sick, dies_sicker = -np.expm1(-rates)
    falls, heals, worsens = -np.expm1(-np.array([p["r_HS1"], p["r_S1H"], p["r_S1S2"] * (p["hr_B"] if on_b else 1)]))
    matrix = [
        [(1 - dies_well) * (1 - falls), (1 - dies_well) * falls, 0, dies_well],
        [(1 - dies_sick) * heals, (1 - dies_sick) * (1 - heals - worsens), (1 - dies_sick) * worsens, dies_sick],
        [0, 0, 1 - dies_sicker, dies_sicker],
        [0, 0, 0, 1],
    ]
    drugs = on_a * p["c_A"] + on_b * p["c_B"]
    costs = [p["c_H"], p["c_S1"] + drugs, p["c_S2"] + drugs, 0]
    utilities = [p["u_H"], p["u_A"] if on_a else p["u_S1"], p["u_S2"], 0]
    return CohortSpec(np.array(matrix), np.array(costs), np.array(utilities))


def theirs():
    gammas = {
        "r_HD": (20, 1 / 10000),
        "r_HS1": (30, 1 / 200),
        "r_S1H": (60, 1 / 120),
        "r_S1S2": (84, 1 / 800),
        "c_H": (100, 20),
        "c_S1": (177.8, 22.5),
        "c_S2": (225, 66.7),
        "c_A": (73.5, 163.3),
        "c_B": (86.2, 150.8),
    }
    ratios = {"hr_S1": (3, 0.01), "hr_S2": (10, 0.02), "hr_B": (0.6, 0.02)}
    betas = {"u_H": (200, 3), "u_S1": (130, 45), "u_S2": (230, 230), "u_A": (300, 15)}
    params = {name: Gamma(*values) for name, values in gammas.items()}
    params |= {name: LogNormal(np.log(median), sd) for name, (median, sd) in ratios.items()}
    params |= {name: Beta(*counts) for name, counts in betas.items()}
    engine = MarkovModel(
        states=("H", "S1", "S2", "D"),
        interventions=STRATEGIES,
        transitions_and_rewards=transitions_and_rewards,
        n_cycles=75,
    )
    draws = ParameterSet(params).sample(DRAWS, seed=SeedManager(1).generator())
    return run_psa(engine, draws, progress=False).outcomes.costs_wide().mean()[list(STRATEGIES)].tolist()


def ours():
    """Like theirs, from the model's definition to the means. Neither side works out acceptability curves."""
    return sojourn.load(MODEL).psa(DRAWS, seed=1, workers=1).to_frame()["cost_mean"].tolist()


def timed(run):
    start = time.perf_counter()
    costs = run()
    return time.perf_counter() - start, costs


def main():
    rounds = [(timed(ours), timed(theirs)) for _ in range(4)][1:]
    np.testing.assert_allclose(rounds[0][0][1], rounds[0][1][1], rtol=0.01, err_msg="The two models differ.")
    our_time, their_time = (statistics.median(pair[side][0] for pair in rounds) for side in (0, 1))
    print(f"Sojourn is {their_time / our_time:.0f} times as fast.")
    return 0 if report("Sick-Sicker beside heormodel", our_time, their_time, "s", 1 / 50) else 1


if __name__ == "__main__":
    sys.exit(main())
