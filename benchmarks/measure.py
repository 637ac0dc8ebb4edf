"""Time and weigh whole processes, and print ratios against their targets."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

SOJOURN = [str(Path(sys.executable).with_name("sojourn"))]
# An installed package has its bytecode, so a checkout must be allowed to keep its own.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    processor_seconds: float = 0.0  # which other work on the machine disturbs less


def once(command):
    """The wall time, and the peak memory of the largest process."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=ENVIRONMENT)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode and not (process.returncode == 1 and "audit" in command):  # a model may fail its audit
        raise subprocess.CalledProcessError(process.returncode, command)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - start, megabytes, usage.ru_utime + usage.ru_stime)


def compare(*commands, rounds=5):
    """Median costs. The commands take turns, after one round that warms the caches."""
    runs = [[once(command) for command in commands] for _ in range(rounds + 1)][1:]
    return [
        Cost(statistics.median(cost.seconds for cost in costs), statistics.median(cost.megabytes for cost in costs))
        for costs in zip(*runs, strict=True)
    ]


def report(what, value, beside, unit, most):
    """Print one ratio, and say whether it meets its target."""
    met = value / beside <= most
    verdict = f"at most {most:g}: {'met' if met else 'MISSED'}"
    print(f"{what}: {value:.3g} / {beside:.3g} {unit} = {value / beside:.3g} ({verdict})")
    return met
