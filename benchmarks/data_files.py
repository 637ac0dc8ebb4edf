"""Read a large export in the layout of the Global Burden of Disease, beside Python's own CSV reader."""

import itertools
import random
import sys
import tempfile
from pathlib import Path

from measure import SOJOURN, once, report

AGES = ["<1 year", "1-4 years", *(f"{age}-{age + 4} years" for age in range(5, 95, 5)), "95+ years"]
MODEL = 'payoff v\ntable t from "export.csv" per 100_000 {}\nstrategy S\n    v = t.val[{}]\n'
PLAIN = "import csv, sys; rows = list(csv.reader(open(sys.argv[1])))"


def write_export(path):
    """504,000 rows of invented figures."""
    chooser = random.Random(1)
    with path.open("w") as file:
        file.write("measure,location,sex,age,cause,metric,year,val,upper,lower\n")
        for place, sex, age, cause, year in itertools.product(range(40), "MF", AGES, range(10), range(1990, 2020)):
            rate = 100 * chooser.random()
            file.write(f"Deaths,Land {place},{sex},{age},Cause {cause},Rate,{year},{rate},{rate * 1.1},{rate * 0.9}\n")


def main():
    with tempfile.TemporaryDirectory() as folder:
        export, filtered, whole = (Path(folder, name) for name in ("export.csv", "filtered.sjn", "whole.sjn"))
        write_export(export)
        where = 'where location == "Land 1" and sex == "F" and cause == "Cause 1" and year == 2019'
        filtered.write_text(MODEL.format(f"key age {where}", "50"))
        whole.write_text(MODEL.format("key location, sex, cause, year, age", '"Land 1", "F", "Cause 1", 2019, 50'))
        commands = [sys.executable, "-c", PLAIN, export], [*SOJOURN, "run", filtered], [*SOJOURN, "run", whole]
        plain, few, every = (once(command).processor_seconds for command in commands)
    met = [
        report("21 rows kept by `where`", few, plain, "s", 5),
        report("All rows, by five keys", every, plain, "s", 10),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
