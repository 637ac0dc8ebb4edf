"""PSAs on one worker, and a tornado, as whole processes. Run it as `python benchmarks/uncertainty.py`."""

import itertools
import sys
import tempfile
from pathlib import Path

from measure import SOJOURN, compare, once, report

PSA = [*SOJOURN, "psa", "li2020_screening", "--invalid", "drop", "--workers", "1", "--draws"]
BY_HAND = [sys.executable, Path(__file__).with_name("by_hand") / "li2020_psa.py", "100000"]
KEPT_BYTES = 8 * 18 * 4 + 64  # each arm's totals, and room to summarise one subgroup


def policies():
    """120 screening schedules, over 70 years of 13 states, with a tracker of four values."""
    lines = [
        "horizon 70 years\ntiming half_cycle\npayoff cost discount 3%\npayoff qaly discount 3%",
        "compare cost per qaly wtp 50_000\nparam found = 0.6 ~ beta(sd=0.05)\ntrack wait = 0 in 0 .. 3",
        "let age = 30 + _stage\nlet due = age >= first and age <= last and mod(age - first, gap) == 0",
        "start S0\nstate S12 absorbing",
    ]
    for i in range(12):
        lines += [
            f"param p{i} = 0.1 ~ beta(sd=0.01)\nstate S{i}\n    qaly = {1 - i / 20}",
            "    tested: if(wait == 0, 0.7 * due, wait == 1)\n        cost = 100",
            "        -> S0: found\n            set wait = 3",
            f"        -> S{i}: #\n            set wait = 0",
            "    untested: #\n        set wait = wait - 1",
            f"        -> S{i + 1} at rate p{i} * age / 50\n        -> S{i}: #",
        ]
    for first, last, gap in itertools.product(range(40, 70, 5), range(70, 90, 5), range(1, 6)):
        lines += [
            f"strategy T{first}_{last}_{gap}\n    let first = {first}\n    let last = {last}\n    let gap = {gap}"
        ]
    return "\n".join(lines)


def main():
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "policies.sjn")
        model.write_text(policies(), encoding="utf-8")
        many = once([*SOJOURN, "psa", model, "--draws", "1000", "--workers", "1"])
    ours, by_hand = compare([*PSA, "100000"], BY_HAND, rounds=3)
    million = once([*PSA, "1000000"])
    tornado, run = compare([*SOJOURN, "tornado", "li2020_screening"], [*SOJOURN, "run", "li2020_screening"])
    growth = (million.megabytes - ours.megabytes) * 1e6 / 900_000
    met = [
        report("100,000 draws beside numpy by hand", ours.seconds, by_hand.seconds, "s", 1),
        report("1,000,000 draws beside 100,000", million.seconds, ours.seconds, "s", 11),
        report("Memory at 100,000 draws beside 500 MB", ours.megabytes, 500, "MB", 1),
        report("Memory for each further draw beside what is kept of it", growth, KEPT_BYTES, "bytes", 1),
        report("Memory for 1,000 draws of 120 strategies beside 1,000 MB", many.megabytes, 1000, "MB", 1),
        report("The tornado beside a run", tornado.seconds, run.seconds, "s", 2),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
