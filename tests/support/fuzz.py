"""Spoil models and `.trex` files, and use them. Each must work or raise `ModelError`, without a Python warning.

    python tests/support/fuzz.py MINUTES [FIRST_SEED]

runs for so many minutes of CPU time, and prints each kind of fault once, with its seed and a file that shows it.
Ctrl-C ends it early, with the counts so far.
"""

import json
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from random import Random

import fuzz_models
import fuzz_trex
from folders import CASES

import sojourn
from sojourn.analysis.calibration.setup import build_fit
from sojourn.grammar.diagnostics import Diagnostics, ModelError
from sojourn.grammar.files import make_source
from sojourn.grammar.formatter import format_source
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.completion import complete
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.hover import build_hover
from sojourn.live.lsp.rename import RefusedError, plan_rename

TOGETHER = CASES / "together"
HANG_SECONDS = 60  # of CPU time for one step. Leading people through the most cycles can take 20


@contextmanager
def watchdog(seconds):
    def hang(*_):
        raise AssertionError("It hangs.")

    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return
    before = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def show(result):
    """As the terminal and `--json` would."""
    repr(result).encode()
    for diagnostic in getattr(result, "diagnostics", ()):
        str(diagnostic).encode()
        assert diagnostic.message
        json.dumps(diagnostic.to_dict(), allow_nan=False, ensure_ascii=False).encode()
    if hasattr(result, "to_dict"):
        json.dumps(result.to_dict(), allow_nan=False, ensure_ascii=False).encode()


def attempt(name, step, counts, seconds=HANG_SECONDS):
    """The step's result, or None if it is refused in good form."""
    with warnings.catch_warnings(), watchdog(seconds):
        warnings.simplefilter("error")
        try:
            show(result := step())
        except ModelError as fault:
            show(fault)
            errors = [found for found in fault.diagnostics if found.severity == "error"]
            assert errors, "It is refused without an error."
            assert not name.startswith("load") or all(e.file and e.hint for e in errors), "No place, or no way out."
            counts[name, "refused"] += 1
            return None
    counts[name, "done"] += 1
    return result


def edit(file, random):
    """Ask what an editor would, at some places in the text, and format it."""
    text = file.read_text(encoding="utf-8")
    document = Document(file.absolute().as_uri(), 1, text, SourceProvider(file.parent), len)
    for offset in (random.randrange(len(document.source.text) + 1) for _ in range(6)):
        build_hover(document, offset)
        complete(document, offset)
    with suppress(RefusedError):
        plan_rename(document, offset, "renamed")
    tidy = format_source(document.source)
    assert format_source(make_source(file.name, tidy)) == tidy


def use(file, original, random, counts):
    """Load the file, and try what a user would do next."""
    if file.suffix == ".trex" and random.random() < 0.5:
        attempt("import", lambda: sojourn.import_treeage(file), counts)
    if random.random() < 0.1 or b"\ncalibrate" in file.read_bytes():
        attempt("check", lambda: sojourn.check(file), counts)
    if file.suffix == ".sjn" and random.random() < 0.1:
        attempt("edit", lambda: edit(file, random), counts)
    if not (model := attempt(f"load {file.suffix}", lambda: sojourn.load(file), counts)):
        return
    people = 20 if model._checked.cohort_base_case is None else None
    usual = {
        "run": lambda: model.run(by_state=random.random() < 0.5, undiscounted=random.random() < 0.2),
        "trace": lambda: model.trace(people=people),
        "matrix": lambda: model.matrix(random.randrange(2), symbolic=random.random() < 0.5),
        "diagram": lambda: model.diagram(random.choice([None, "tree"]), labels=random.choice([None, "value"])).dot,
        "simulate": lambda: model.simulate(20, histories=random.randrange(2), workers=1),
        "psa": lambda: model.psa(8, invalid=random.choice(["stop", "drop"]), people=people, workers=1),
    }
    rare = {
        "audit": lambda: model.audit(draws=20, people=200),
        "workbook": lambda: model.workbook().save(file.with_suffix(".xlsx")),
        "diff": lambda: sojourn.load(original).diff(model, people=people),
        "scenarios": lambda: model.run_scenarios(cumulative=True, draws=people and 2, people=people, workers=1),
        "against": lambda: model.run(against=random.choice(model.strategies)),
        "curves": lambda: model.curves(),
        "tornado": lambda: model.tornado(),
        "targets": lambda: build_fit(model._checked, Diagnostics()) and None,
    }
    for name, step in (usual | {name: step for name, step in rare.items() if random.random() < 0.06}).items():
        attempt(name, step, counts)


@cache
def originals():
    models = fuzz_models.originals()
    # Long models are slow to run, and the newest lines are the least tried.
    weights = [(4 if fuzz_models.NEWEST.search(text) else 1) / max(1, len(text) / 1200) ** 2 for text, _ in models]
    return models, weights, fuzz_trex.originals()


def write_together(random, folder):
    """A model of several files, of which one is spoiled: the main one, one that it uses, or a data file."""
    shutil.copytree(TOGETHER, folder, dirs_exist_ok=True)
    main = TOGETHER / random.choice(["screening.sjn", "partitioned.sjn", "tree.sjn"])
    file = Path(shutil.copy(main, folder / "mutant.sjn"))
    texts = {file: main.read_text(encoding="utf-8")}
    for _ in range(2):
        for name in re.findall(r'"(\w+\.(?:sjn|csv|txt))"', "".join(texts.values())):
            texts[folder / name] = (TOGETHER / name).read_text(encoding="utf-8")
    (spoiled,) = random.choices(list(texts), [6 if each.suffix == ".sjn" else 1 for each in texts])
    spoiled.write_bytes(fuzz_models.mutant(texts[spoiled], random.choice(list(texts.values())), random).encode())
    return file, main


def write(random, folder):
    """A mutant and its original, as files."""
    if random.random() < 0.3:
        return write_together(random, folder)
    models, weights, trexes = originals()
    if random.random() < 0.3:
        suffix, original = "trex", random.choice(trexes)
        spoiled = fuzz_trex.mutant(original, random.choice(trexes), random)
    else:
        (text, home), (other, _) = random.choices(models, weights, k=2)
        for data in [*home.glob("*.csv"), *(home.glob("*.*") if "\nuse " in f"\n{text}" else ())]:
            shutil.copy(data, folder)
        suffix, original, spoiled = "sjn", text.encode(), fuzz_models.mutant(text, other, random).encode()
    files = folder / f"mutant.{suffix}", folder / f"original.{suffix}"
    for file, content in zip(files, (spoiled, original), strict=True):
        file.write_bytes(content)
    return files


def fuzz(seed, folder, counts):
    random = Random(seed)
    file, original = write(random, folder)
    try:
        use(file, original, random, counts)
    except Exception as fault:  # whatever it is, it is a find
        return file, fault
    return None


def main(minutes, first=0):
    folder, counts, kinds = Path(tempfile.mkdtemp(prefix="sojourn-fuzz-")), Counter(), Counter()
    stops = []
    signal.signal(signal.SIGINT, lambda *_: stops.append(True))
    for seed in count(int(first)):
        if stops or time.process_time() > 60 * float(minutes):
            break
        if find := fuzz(seed, folder, counts):
            file, fault = find
            ours = [frame for frame in traceback.extract_tb(fault.__traceback__) if "site-packages" not in frame[0]]
            kinds[kind := (type(fault), ours[-1].filename, ours[-1].lineno)] += 1
            if kinds[kind] == 1 or "It hangs." in fault.args:
                kept = shutil.copytree(folder, f"{folder}-{seed}") + f"/{file.name}"
                sys.stdout.write(f"Seed {seed}: {kept}\n{''.join(traceback.format_list(ours[-5:]))}{fault!r:.300}\n\n")
                sys.stdout.flush()
    lines = [
        f"{name}: {counts[name, 'done']:,} done, {counts[name, 'refused']:,} refused" for name in dict(counts.keys())
    ]
    lines += [f"{seed - int(first):,} mutants, {kinds.total():,} faults of {len(kinds)} kinds"]
    sys.stdout.write("\n".join(lines) + "\n")
    return bool(kinds)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else __doc__)
