"""Which jobs load the compiled core, and what happens without it."""

import json
import os
import subprocess
import sys

import pytest

import sojourn

WITHOUT_LLVMLITE = "sys.modules['llvmlite'] = None\n"
BROKEN_LLVMLITE = "import llvmlite; sys.modules['llvmlite.binding'] = None\n"


def in_new_process(code, engine="", before=""):
    """What the code assigns to `result`, and whether it loaded the core."""
    script = (
        f"import json, sys\n{before}import sojourn\nli = sojourn.load('li2020_screening')\n{code}\n"
        "print(json.dumps([result, 'sojourn.runtime.core.machine_code' in sys.modules]))"
    )
    environment = os.environ | {"SOJOURN_ENGINE": engine}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment, check=False)
    return json.loads(done.stdout) if done.returncode == 0 else done.stderr


def psa(draws, workers=1):
    return f"result = li.psa({draws}, invalid='drop', workers={workers}).to_dict()['results']"


def test_small_jobs_do_not_load_it():
    small = "li.run(); li.tornado(); li.psa(200); li.simulate(1000); sojourn.load('appraisal').run(); result = 1"
    assert in_new_process(small) == [1, False]


def test_a_large_job_loads_it_and_gives_the_same_on_any_number_of_workers():
    alone, is_loaded = in_new_process(psa(30_000))
    assert is_loaded
    assert in_new_process(psa(30_000, workers=2))[0] == alone
    for before in (WITHOUT_LLVMLITE, BROKEN_LLVMLITE):
        plain, is_loaded = in_new_process(psa(30_000), before=before)
        assert not is_loaded
        assert [row["mean"] for row in plain] == [pytest.approx(row["mean"], rel=1e-10) for row in alone]


def test_the_environment_forces_either():
    assert in_new_process("result = 1", "compiled") == [1, True]
    assert in_new_process(psa(30_000), "numpy")[1] is False


@pytest.mark.parametrize("before", [WITHOUT_LLVMLITE, BROKEN_LLVMLITE], ids=["missing", "broken"])
def test_forcing_a_core_that_cannot_be_used_says_how_to_install_it(before):
    assert 'pip install ".[fast]"' in in_new_process("result = 1", "compiled", before)


def test_an_unknown_engine_is_an_error(monkeypatch):
    monkeypatch.setenv("SOJOURN_ENGINE", "llvm")
    with pytest.raises(sojourn.ModelError, match="`SOJOURN_ENGINE` cannot be 'llvm'"):
        sojourn.load("teaching_chain")


def test_a_command_takes_an_unknown_engine_for_a_wrong_call():
    command = [sys.executable, "-m", "sojourn", "check", "teaching_chain"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"SOJOURN_ENGINE": "llvm"}, check=False
    )
    assert done.returncode == 2
    assert "Set it to `compiled` or `numpy`" in done.stderr
