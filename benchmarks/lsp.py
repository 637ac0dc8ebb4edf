"""From an edit to its diagnostics, beside a cold run, on Li's model. Run it as `python benchmarks/lsp.py`."""

import statistics
import sys
import time
from pathlib import Path

from measure import SOJOURN, once, report

ROOT = Path(__file__).resolve().parent.parent
MODEL = ROOT / "models" / "li2020_screening.sjn"
ROUNDS = 7


def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def main():
    """Edits and cold runs take turns, after one round that warms the caches. Each edit is a text not seen before."""
    sys.path.append(str(ROOT / "tests" / "support"))
    from lsp_client import Editor

    text = MODEL.read_text(encoding="utf-8")
    editor = Editor()
    buffer = editor.open(text, MODEL)
    buffer.diagnostics()

    def edit(number):
        buffer.change(text.replace("cohort 100_000", f"cohort {100_001 + number}") + f"let spare{number} = 1\n")
        buffer.diagnostics(lambda found: any(f"spare{number}" in each.message for each in found))

    rounds = [
        (once([*SOJOURN, "run", MODEL.stem]).seconds, timed(edit, number), timed(buffer.hover, "Death: d_n|or"))
        for number in range(ROUNDS + 1)
    ]
    editor.quit()
    cold, edited, hovered = map(statistics.median, zip(*rounds[1:], strict=True))
    met = report("From an edit to its diagnostics, beside a cold run", edited, cold, "s", 1 / 3)
    print(f"A hover with values: {hovered:.3g} s")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
