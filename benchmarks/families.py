"""How time grows with the members of a family. Run it as `python benchmarks/families.py`, or add a size: `100000`."""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path

from measure import SOJOURN, once, report

MODEL = """
horizon 10 years
timing start
payoff cost discount 3%
payoff qaly discount 3%
compare cost per qaly wtp 50_000
param risk = 0.1 ~ beta(sd=0.01)
param price = 40 ~ gamma(cv=0.1)
strategy Drug "{{dose}} mg for {{years}} years"
    for dose in 1 .. {doses}
    for years in 1 .. 10
let taken = if(_time < years, dose / {doses}, 0)
start Well
state Well
    qaly = 1 per year
    cost = 100 * price * taken ^ 2
    -> Dead: risk * (1 - taken / 2)
    -> Well: #
state Dead absorbing
"""
COMMANDS = {
    "check": ["check"],
    "run": ["run"],
    "run as JSON and CSV": ["run", "--json", "-o", "{folder}/results.csv"],
    "a PSA of 100 draws": ["psa", "--draws", "100", "--workers", "1"],
}


def main(sizes):
    met = []
    with tempfile.TemporaryDirectory() as folder:
        for members in sizes:
            Path(folder, f"{members}.sjn").write_text(MODEL.format(doses=members // 10), encoding="utf-8")
        for what, (command, *flags) in COMMANDS.items():
            flags = [flag.format(folder=folder) for flag in flags]
            costs = {members: once([*SOJOURN, command, Path(folder, f"{members}.sjn"), *flags]) for members in sizes}
            for few, many in pairwise(sizes):
                name, most = f"{what}, {many:,} members beside {few:,}", round(1.1 * many / few, 1)
                met.append(report(name, costs[many].processor_seconds, costs[few].processor_seconds, "s", most))
            print(f"{what}, {sizes[-1]:,} members: {costs[sizes[-1]].megabytes:,.0f} MB")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main([120, 1200, 12_000, *map(int, sys.argv[1:])]))
