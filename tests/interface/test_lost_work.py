"""A long run is refused before it starts, or else its results survive."""

import errno
import os
import re
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import sojourn
from sojourn.analysis import memory
from sojourn.analysis.executor import Executor
from sojourn.render import progress
from sojourn.runtime.ir import evaluator as frame
from sojourn.runtime.methods import evppi
from sojourn.runtime.methods.calibration.fit import Fit
from sojourn.runtime.random import sampling

posix = pytest.mark.skipif(os.name != "posix", reason="needs ulimit, or a pseudo-terminal")
SOJOURN = [sys.executable, "-m", "sojourn"]


def policies(count, subgroups=0):
    """The best strategy is the one whose dose is nearest to a drawn one, and only the first six come close."""
    lines = ["payoff cost", "payoff qaly", "compare cost per qaly wtp 100", "param ideal ~ uniform(0.6, 5.4)"]
    lines += [f"strategy S{dose}\n    cost = 1 + (ideal - {dose}) ^ 2\n    qaly = ideal" for dose in range(count)]
    return "\n".join(lines + [f"subgroup G{number}" for number in range(subgroups)])


def fitted(count):
    lines = [f"param p{n} ~ uniform(0, 0.05)" for n in range(count)]
    total = " + ".join(f"p{n}" for n in range(count))
    return "\n".join(lines) + (
        f"\ncalibrate {total.replace(' +', ',')}\nhorizon 2 years\ntiming start\nstart A\n"
        f"state A\n    -> D: {total}\n    -> A: #\nstate D absorbing\nmeasure dead = count(D)\n"
        "target dead = 0.03 where _stage == 1 ~ binomial(n=1000)"
    )


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(Executor, "run", lambda *_: pytest.fail("the work was begun"))


@pytest.mark.parametrize(
    ("text", "call", "words"),
    [
        (policies(40), "psa --draws 100000 -o out.xlsx", "too large for a workbook"),
        (policies(2, 61), "psa --plot out.svg", "61 subgroups"),
        (policies(2), "psa --figure plane --strategy S0 --plot out.svg", "comparator"),
        (policies(2, 61), "simulate --plot out.svg", "61 subgroups"),
        (policies(40), "sweep --param ideal --steps 200000 -o out.xlsx", "too large for a workbook"),
        (fitted(13), "calibrate --figure pairs --plot out.svg", "13 params"),
        (fitted(6), "calibrate --draws 1000000 -o out.xlsx", "too large for a workbook"),
        (policies(2), "psa -o open.xlsx", "open in another program"),
        (policies(2) + '\ntable t from "t.csv"', "psa -o t.csv", "not overwritten"),
        (policies(1), "psa --plot out.svg", "needs two strategies"),
        (policies(2), "report --dead Gone", "no state `Gone`"),
    ],
)
def test_what_is_bound_to_fail_is_refused_first(text, call, words, cli, here, no_work):
    for name, content in {"m.sjn": text, "open.xlsx": "", "~$open.xlsx": "", "t.csv": "k,v\n1,2\n"}.items():
        (here / name).write_text(content)
    verb, *options = call.split()
    done = cli(verb, "m.sjn", *options, "--json")
    assert done.exit_code in (1, 2)
    assert words in done.json["diagnostics"][-1]["message"]


@pytest.mark.parametrize(
    ("options", "words"), [("-o out.xlsx", "30,030 rows of 208 columns"), ("--plot out.svg", "30 strategies")]
)
def test_a_trace_that_cannot_be_saved_is_refused_before_it_is_made(options, words, cli, here, monkeypatch):
    lines = ["horizon 1000 years\ntiming start\npayoff v\nstart A0\nstate A200 absorbing"]
    lines += [f"state A{n}\n    -> A{n + 1}: 1" for n in range(200)] + [f"strategy S{n}" for n in range(30)]
    (here / "m.sjn").write_text("\n".join(lines))
    monkeypatch.setattr(sojourn.Model, "trace", lambda *_, **__: pytest.fail("the work was begun"))
    assert words in cli("trace", "m.sjn", *options.split(), "--json").json["diagnostics"][-1]["message"]


def test_an_evppi_that_the_memory_cannot_hold_is_refused_first(here, no_work, monkeypatch):
    (here / "t.csv").write_text("k,m\n" + "".join(f"{row},1\n" for row in range(1000)))
    text = policies(2).replace("qaly = ideal", "qaly = t.m[round(ideal)]")
    (here / "m.sjn").write_text(f'{text}\ntable t from "t.csv"\nparam t.m ~ normal(sd=1)')
    monkeypatch.setattr(memory, "spare_bytes", lambda: 10**9)
    with pytest.raises(ValueError, match=r"EVPPI of `t\.m`, with 1,000 values in each draw, needs 1\.78 GB"):
        sojourn.load("m.sjn").psa(100_000, rank=True)


@pytest.mark.parametrize("inputs", [1, 20, 200, 600])
def test_an_evppi_takes_no_more_memory_than_the_guard_expects(inputs):
    values = np.random.default_rng(1).normal(size=(inputs, 12_000))
    tracemalloc.start()
    try:
        evppi.evppi(values.copy(), [np.stack([0 * values[0], values[0]])])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= evppi.bytes_needed(*values.shape)


def test_a_file_that_windows_has_locked_is_refused_first(cli, here, no_work, monkeypatch):
    (here / "out.csv").write_text("old")
    opening = Path.open

    def locked(path, mode="r", *rest, **options):
        if path.name == "out.csv" and mode != "r":
            raise PermissionError(13, "Permission denied")
        return opening(path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", locked)
    assert "open in another program" in cli("psa", "teaching_chain", "-o", "out.csv").stderr


@pytest.mark.parametrize("accident", ["opened", "folder removed", "not replaced"])
def test_a_failed_save_keeps_a_draft_and_the_rest(accident, cli, here, monkeypatch):
    call = ("psa", "teaching_chain", "--draws", 50, "--json")
    expected = cli(*call, "-o", "expected.csv").json
    for folder in ("out", "temporary"):
        (here / folder).mkdir()
    (here / "out" / "draws.csv").write_text("old")
    monkeypatch.setattr("tempfile.tempdir", str(here / "temporary"))
    working, replace = Executor.run, Path.replace

    def refuse(draft, target):
        if target.suffix == ".csv":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    def meanwhile(*arguments):
        if accident == "opened":
            (here / "out" / "~$draws.csv").touch()
        elif accident == "folder removed":
            (here / "out").rename(here / "elsewhere")
        else:
            monkeypatch.setattr(Path, "replace", refuse)
        return working(*arguments)

    monkeypatch.setattr(Executor, "run", meanwhile)
    done = cli(*call, "-o", "out/draws.csv", "--plot", "ceac.svg")
    assert (done.exit_code, done.json) == (2, expected)
    draft = Path(re.search(r"kept\s+in\s+`(.*?)`", done.stderr)[1])
    assert (draft.suffix, draft.read_bytes()) == (".csv", (here / "expected.csv").read_bytes())
    assert (here / "ceac.svg").exists()
    assert [path.read_text() for path in here.glob("*/draws.csv")] == ["old"]


def test_a_full_disk_is_named_and_no_draft_is_promised(cli, here, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("sojourn.render.output._write_draft", full)
    done = cli("run", "teaching_tree", "-o", "out.csv")
    assert (done.exit_code, "Surgery" in done.stdout) == (2, True)
    assert "No draft could be kept either. hint: Make room" in " ".join(done.stderr.split())


def test_running_out_of_memory_in_a_save_blames_the_file_and_not_the_model(cli, here, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("sojourn.render.sheets.to_xlsx", exhausted)
    done = cli("psa", "teaching_chain", "--draws", 50, "-o", "out.xlsx", "--plot", "ceac.svg")
    assert (done.exit_code, (here / "ceac.svg").exists()) == (2, True)
    assert "`out.xlsx` cannot be written: it needs more memory" in done.stderr


@posix
def test_a_closed_pipe_does_not_cost_the_file(here):
    reading, writing = os.pipe()
    os.close(reading)
    subprocess.run([*SOJOURN, "run", "teaching_tree", "-o", "out.csv"], stdout=writing, stderr=subprocess.DEVNULL)
    os.close(writing)
    assert "Surgery" in (here / "out.csv").read_text()


def test_ctrl_c_in_a_calibration_gives_the_best_fit_so_far(cli, here, monkeypatch):
    (here / "m.sjn").write_text(fitted(1))
    score, calls = Fit.score, iter(range(3))

    def interrupted(fit, sets):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return score(fit, sets)

    monkeypatch.setattr(Fit, "score", interrupted)
    done = cli("calibrate", "m.sjn", "--workers", 1, "-o", "posterior.csv", "--json")
    assert (done.exit_code, done.json["interrupted"]) == (130, True)
    assert done.json["best"] == {"p0": pytest.approx(0.03, abs=1e-4)}
    assert not (here / "posterior.csv").exists()


@pytest.mark.parametrize("figure", ["ceac", "loss", "plane"])
def test_of_many_strategies_a_figure_has_those_that_are_ever_the_best(figure, here):
    sojourn.loads(policies(40)).psa(300).plot(figure, "figure.svg")
    svg = (here / "figure.svg").read_text(encoding="utf-8")
    assert re.findall(r">S(\d+)<", svg) == list("12345")
    assert "5 of 40 strategies" in svg


def test_a_caption_speaks_only_of_the_strategies_that_were_asked_for(here):
    sojourn.loads(policies(40)).psa(300, strategy=[f"S{n}" for n in range(3, 40)]).plot("ceac", "figure.svg")
    assert "3 of the 37 strategies asked for" in (here / "figure.svg").read_text(encoding="utf-8")


def test_a_report_names_the_command_whose_flag_it_offers():
    hints = [
        found.hint for found in sojourn.loads(policies(2, 61)).report(20).diagnostics if "--subgroup" in found.hint
    ]
    assert hints
    assert all(re.match("Draw it with `sojourn (run|psa|tornado) --plot`", hint) for hint in hints)


def screening(strategies):
    """Each strategy has rows of its own for the tracker, and formulas of its own for each year."""
    lines = [
        "horizon 12 years\ntiming start\npayoff cost\ntrack n = 0 in 0 .. 5\nparam p = 0.1 ~ beta(10, 90)\nstart A"
    ]
    lines += ["state A\n    -> A: p * (n + k) / (100 + _stage)\n        set n = n + 1\n        cost = p\n    -> A: #"]
    return "\n".join(lines + [f"strategy S{k}\n    let k = {k}" for k in range(1, strategies + 1)])


def peak_and_draws(text, draws):
    model = sojourn.loads(text)
    tracemalloc.start()
    try:
        psa = model.psa(draws, workers=1)
        return tracemalloc.get_traced_memory()[1], psa.draws_frame()
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_strategies(monkeypatch):
    monkeypatch.setenv("SOJOURN_ENGINE", "numpy")  # whose epochs fill the caches
    unbounded, expected = peak_and_draws(screening(20), 2000)
    monkeypatch.setattr(frame, "MAX_VALUES", 200_000)
    few, _ = peak_and_draws(screening(2), 2000)
    bounded, found = peak_and_draws(screening(20), 2000)
    assert bounded < 1.1 * few < unbounded / 2
    assert found.equals(expected)


def test_many_inputs_are_drawn_in_parts_and_come_out_the_same(monkeypatch):
    lines = [f"param p{n} ~ normal(m, 1)" for n in range(60)] + [
        "param m ~ normal(0, 1)",
        "param a, b ~ dirichlet(2, 3)",
    ]
    text = "\n".join([*lines, "payoff v", "strategy S", "    v = a + " + " + ".join(f"p{n}" for n in range(60))])
    inputs = sojourn.loads(text)._checked.program.inputs
    whole = sampling.draw(inputs, 1, range(8300, 8400), 2**63 - 1).inputs
    monkeypatch.setattr(sampling, "MAX_VALUES", 10_000)
    part = sampling.draw(inputs, 1, range(8300, 8400), 2**63 - 1).inputs
    assert all(np.array_equal(whole[index], part[index]) for index in whole)
    assert {column.base.size for column in part.values()} == {100}


@posix
def test_the_guard_knows_ulimit():
    call = f'ulimit -v 2000000; exec "{sys.executable}" -m sojourn psa teaching_chain --draws 30000000'
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(["bash", "-c", call], capture_output=True, text=True, env=environment, timeout=60)
    assert done.returncode == 2
    assert re.search(r"leaves\s+this\s+run\s+1\.\d\d\s+GB", done.stderr)


def test_the_guard_needs_nothing_that_windows_lacks(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 8e9}))
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr(os, "sysconf", raising=False)
    memory.check_memory(10**6, "draws", 1000)
    with pytest.raises(ValueError, match="past the limit"):
        memory.check_memory(10**7, "draws", 1000)


@posix
def test_any_long_wait_shows_on_a_terminal(monkeypatch):
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    monkeypatch.setenv("TERM", "xterm")
    shown, deadline = b"", time.monotonic() + 30
    with os.fdopen(theirs, "w") as terminal, os.fdopen(ours, "rb", 0) as screen:
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress.progress("Checking the model"):
            while b"Checking the model" not in shown and time.monotonic() < deadline:
                shown += screen.read(10_000) or b""
            with progress.progress("Draws", 1000):
                progress.TerminalProgress().partly_done(250)
                while b"250/1,000" not in shown and time.monotonic() < deadline:
                    shown += screen.read(10_000) or b""
    assert b"Checking the model" in shown
    assert b"250/1,000" in shown
