"""Li's PSA and tornado as whole processes. Run it as `python benchmarks/uncertainty.py`."""

import sys
from pathlib import Path

from measure import SOJOURN, compare, once, report

PSA = [*SOJOURN, "psa", "li2020_screening", "--invalid", "drop", "--draws"]
BY_HAND = [sys.executable, Path(__file__).with_name("li2020_by_hand.py"), "100000"]
KEPT_BYTES = 8 * 18 * 4 + 64  # each arm's totals, and room to summarise one subgroup


def main():
    shared, alone, by_hand = compare([*PSA, "100000"], [*PSA, "100000", "--workers", "1"], BY_HAND)
    million = once([*PSA, "1000000"])
    tornado, run = compare([*SOJOURN, "tornado", "li2020_screening"], [*SOJOURN, "run", "li2020_screening"])
    growth = (million.megabytes - shared.megabytes) * 1e6 / 900_000
    met = [
        report("100,000 draws beside numpy by hand", shared.seconds, by_hand.seconds, "s", 1),
        report("The same with one worker", alone.seconds, by_hand.seconds, "s", 1.7),
        report("1,000,000 draws beside 100,000", million.seconds, shared.seconds, "s", 11),
        report("Memory at 100,000 draws beside 500 MB", shared.megabytes, 500, "MB", 1),
        report("Memory for each further draw beside what is kept of it", growth, KEPT_BYTES, "bytes", 1),
        report("The tornado beside a run", tornado.seconds, run.seconds, "s", 2),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
