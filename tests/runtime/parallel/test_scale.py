"""Workers, a cluster and interrupts. Each process and server here is one that the test starts."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil
import pytest

import sojourn
from sojourn.runtime.parallel import cluster
from sojourn.runtime.parallel.workers import run_locally

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
PSA = [sys.executable, "-m", "sojourn", "psa", "teaching_chain", "--json"]
DRAWS = 60_000


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would every process that these tests start from one."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="module")
def model():
    return sojourn.load("teaching_chain")


@pytest.fixture(scope="module")
def alone(model):
    return model.psa(DRAWS, 7, workers=1).to_dict()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def workers_of(process):
    found = []
    for child in psutil.Process(process.pid).children():
        try:
            found += [child] * any("popen_loky" in word for word in child.cmdline())
        except psutil.Error:
            continue
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_change_nothing(model, alone):
    assert model.psa(DRAWS, 7, workers=3).to_dict() == alone


def test_a_script_needs_no_main_guard(here, alone):
    script = (
        f"import json, sojourn\nprint(json.dumps(sojourn.load('teaching_chain').psa({DRAWS}, 7, workers=2).to_dict()))"
    )
    (here / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120, check=True)
    assert (json.loads(done.stdout), done.stderr) == (alone, "")


def test_a_killed_worker_changes_nothing(model):
    command = [*PSA, "--draws", "1000000", "--workers", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        wait_for(lambda: workers_of(run))[0].kill()
        output, errors = run.communicate(timeout=120)
    assert (run.returncode, errors) == (0, "")
    assert json.loads(output)["results"] == model.psa(1_000_000, workers=1).to_dict()["results"]


@pytest.mark.parametrize("how", ["ctrl-c", "terminate", "kill"])
def test_stopping_leaves_no_worker_and_no_file(how, here):
    command = [*PSA, "--draws", "20000000", "--workers", "2", "-o", "draws.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        try:
            workers = wait_for(lambda: workers_of(run))
            if how == "ctrl-c":
                os.killpg(run.pid, signal.SIGINT)  # as a terminal does, to the group that this test made
            else:
                getattr(run, how)()
            output, errors = run.communicate(timeout=30)
        finally:
            run.kill()
    assert list(here.iterdir()) == []
    if how != "kill":
        assert run.returncode in (130, -signal.SIGINT)  # a shell shows both as 130
        assert output == ""
        assert "Traceback" not in errors
    wait_for(lambda: all(map(has_ended, workers)))


def test_an_interrupt_that_python_drops_still_ends_the_run():
    def job(block):
        done.append(block)
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    done = []
    with pytest.raises(KeyboardInterrupt):
        list(run_locally(job, [range(1), range(1, 2)], 1))
    assert done == [range(1)]


def test_ctrl_c_while_saving_keeps_the_old_file(here):
    (here / "draws.csv").write_text("old")
    with subprocess.Popen([*PSA, "--draws", "500000", "-o", "draws.csv"], stderr=subprocess.PIPE) as run:
        wait_for(lambda: len(list(here.iterdir())) > 1)
        run.send_signal(signal.SIGINT)
        run.communicate(timeout=60)
    assert [(path.name, path.read_text()[:80]) for path in here.iterdir()] == [("draws.csv", "old")]


def test_a_terminal_shows_progress():
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*PSA, "--draws", "100"], stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as psa:
        os.close(theirs)
        written = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(ours, 4096):
                written += more
    os.close(ours)
    shown = written.decode()
    assert psa.returncode == 0
    assert "Draws" in shown
    assert "100/100" in shown


@pytest.fixture
def dask():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **options) as local:
        yield local


def test_a_cluster_changes_nothing_even_if_it_loses_a_worker(dask, model, alone):
    assert model.psa(DRAWS, 7, cluster=dask.scheduler_address).to_dict() == alone
    killed = []

    def kill():
        wait_for(lambda: len(dask.scheduler.tasks) > 3)
        killed.append(dask.workers[0].pid)
        os.kill(killed[0], signal.SIGKILL)

    wait_for(lambda: not dask.scheduler.tasks)
    killer = threading.Thread(target=kill)
    killer.start()
    shared = model.psa(600_000, cluster=dask.scheduler_address).to_dict()
    killer.join()
    assert killed
    assert shared == model.psa(600_000, workers=1).to_dict()


def test_a_cluster_without_workers_is_an_error_not_a_hang(cli, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "TIMEOUT_SECONDS", 2)
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50) as empty:
        result = cli("psa", "teaching_chain", "--cluster", empty.scheduler_address, "--json")
    assert result.exit_code == 2
    assert "no worker" in result.json["diagnostics"][0]["message"]


def test_an_address_where_no_scheduler_listens(model, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "TIMEOUT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="No Dask scheduler"):
            model.psa(100, cluster=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_missing_extra_gives_its_install_command(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ConnectionError, match=r"pip install .*\[cluster\]"):
        model.psa(100, cluster="unused")


def test_a_worker_with_another_sojourn_is_refused(dask, model):
    import distributed

    with distributed.Client(dask, set_as_default=False) as client:
        client.run(lambda: setattr(__import__("sojourn"), "__version__", "0.0.1"))
    with pytest.raises(ConnectionError, match=r"another version of Sojourn: 0\.0\.1"):
        model.psa(100, cluster=dask.scheduler_address)


def test_a_scheduler_with_another_dask_is_not_our_fault(cli, monkeypatch):
    def older(*_, **__):
        raise TypeError("Scheduler.identity() got an unexpected keyword argument 'n_workers'")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", older)
    done = cli("psa", "teaching_chain", "--cluster", "unused", "--json")
    assert (done.exit_code, done.json["diagnostics"][0]["code"]) == (2, "cluster")
    assert "need the Dask of this machine" in done.json["diagnostics"][0]["hint"]
