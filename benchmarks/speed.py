"""Real models as whole processes, each beside a program written by hand or beside `sojourn run li2020_screening`.

usage: python benchmarks/speed.py [--treeage FOLDER] [NAME ...]

Without names, it runs them all. FOLDER holds ventilation.trex and throat_surgery.trex, which are not ours to ship.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import SOJOURN, compare, once, report

HERE = Path(__file__).parent
MODELS = HERE.parent / "models"
POLICIES, APPRAISAL = MODELS / "colorectal" / "policies.sjn", MODELS / "appraisal" / "appraisal.sjn"
READS_COUNT = HERE / "reads_count" / "reads_count.sjn"
LI = [*SOJOURN, "run", "li2020_screening"]


def psa(model, draws, workers=1):
    return [*SOJOURN, "psa", model, "--invalid", "drop", "--draws", str(draws), "--workers", str(workers)]


def by_hand(name, draws):
    return [sys.executable, HERE / "by_hand" / name, str(draws)]


def beside_li(targets, rounds=3):
    """`targets` gives each work's command, and the most that it may take as a multiple of Li's model."""
    li, *costs = compare(LI, *(command for command, _ in targets.values()), rounds=rounds)
    rows = zip(targets.items(), costs, strict=True)
    return [report(f"{what} beside Li", cost.seconds, li.seconds, "s", most) for (what, (_, most)), cost in rows]


def li(folder, _):
    program = folder / "li2020_psa"
    subprocess.run(["cc", "-O3", "-march=native", HERE / "by_hand" / "li2020_psa.c", "-lm", "-o", program], check=True)
    few, many = 100_000, 600_000
    commands = [psa("li2020_screening", few), psa("li2020_screening", many), [program, str(few)], [program, str(many)]]
    seconds = [cost.seconds * 1e6 / (many - few) for cost in compare(*commands, rounds=3)]
    return [report("A further draw of Li's PSA beside C", seconds[1] - seconds[0], seconds[3] - seconds[2], "µs", 3)]


def policies(*_):
    ours, theirs = compare(psa(POLICIES, 10_000), by_hand("colorectal_psa.py", 10_000), rounds=3)
    return [
        report("121 policies, 10,000 draws, beside numpy by hand", ours.seconds, theirs.seconds, "s", 0.5),
        report("Their memory beside 1,000 MB", ours.megabytes, 1000, "MB", 1),
        *beside_li({"121 policies, `run`,": ([*SOJOURN, "run", POLICIES], 2)}),
    ]


def appraisal(*_):
    ours, theirs = compare(psa(APPRAISAL, 10_000), by_hand("appraisal_psa.py", 10_000), rounds=3)
    commands = {"check": [], "scenarios": [], "tornado": [], "threshold": ["--param", "price"]}
    return [
        report("The appraisal, 10,000 draws, beside numpy by hand", ours.seconds, theirs.seconds, "s", 1.5),
        *beside_li({f"Its `{name}`": ([*SOJOURN, name, APPRAISAL, *rest], 2) for name, rest in commands.items()}),
    ]


def count(*_):
    targets = {"run": 2, "check": 5}
    return beside_li(
        {f"A model that reads `count`, `{name}`,": ([*SOJOURN, name, READS_COUNT], targets[name]) for name in targets}
    )


def xia(*_):
    return beside_li({"Xia's model, 5,120 draws,": (psa("xia2021_screening", 5120), 2.5)})


def people(_, treeage):
    command = [*SOJOURN, "simulate", treeage / "ventilation.trex", "--people", "1000000", "--workers", "1"]
    return beside_li({"ventilation.trex, 1,000,000 people,": (command, 3)})


def review(folder, treeage):
    model = treeage / "throat_surgery.trex"
    commands = {
        "export": [*SOJOURN, "export", model, "-o", folder / "model.xlsx"],
        "audit": [*SOJOURN, "audit", model],
        "report": [*SOJOURN, "report", model, "-o", folder / "report.html"],
    }
    run, *costs = compare([*SOJOURN, "run", model], *commands.values(), rounds=3)
    return [
        report(f"throat_surgery.trex, `{name}` beside its `run`", cost.seconds, run.seconds, "s", 5)
        for name, cost in zip(commands, costs, strict=True)
    ]


def decision_tree(depth):
    """Ten branches at each node, so 10 ^ depth leaves. Each level has a param, and each leaf a cost of its own."""
    lines = ["payoff cost", *(f"param p{level} = 0.09 range 0.05 .. 0.1" for level in range(depth)), "strategy Only"]

    def add_branches(level, number):
        for branch in range(10):
            lines.append(f"{'    ' * (level + 1)}b{branch}: {f'p{level}' if branch < 9 else '#'}")
            if level + 1 < depth:
                add_branches(level + 1, 10 * number + branch)
            else:
                lines.append(f"{'    ' * (level + 2)}cost = {10 * number + branch}")

    add_branches(0, 0)
    return "\n".join(lines)


def tree(folder, _):
    for depth in (4, 5):
        (folder / f"tree{depth}.sjn").write_text(decision_tree(depth), encoding="utf-8")
    small, large = compare(*([*SOJOURN, "check", folder / f"tree{depth}.sjn"] for depth in (4, 5)), rounds=1)
    return [report("`check` of 100,000 leaves beside 10,000", large.seconds, small.seconds, "s", 11)]


def workers(*_):
    trial = 20_000
    few, many = (once(psa("xia2021_screening", draws)).seconds for draws in (trial, 2 * trial))
    draws = int(60 * trial / (many - few))
    one, two = (once(psa("xia2021_screening", draws, count)) for count in (1, 2))
    return [report(f"Two workers beside one, on {draws:,} draws of Xia's model", two.seconds, one.seconds, "s", 0.6)]


BENCHMARKS = {each.__name__: each for each in (li, policies, appraisal, count, xia, people, review, tree, workers)}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--treeage", type=Path)
    options = parser.parse_args()
    met = []
    for name in options.names or BENCHMARKS:
        if name not in BENCHMARKS:
            parser.error(f"choose from {', '.join(BENCHMARKS)}")
        if name in ("people", "review") and not options.treeage:
            print(f"{name}: skipped, as it needs --treeage")
            continue
        with tempfile.TemporaryDirectory() as folder:
            met += BENCHMARKS[name](Path(folder), options.treeage)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
