"""Choose between the compiled core and numpy.

The choice follows from the work alone, never from what has run before, so a result is the same to the last digit in
every process.
"""

import os
from functools import cache
from importlib.util import find_spec

from sojourn.grammar.diagnostics import ModelError, error

VARIABLE = "SOJOURN_ENGINE"
_SECONDS_TO_LOAD = 0.2


class UnsupportedError(Exception):
    """The core cannot do this piece of work, so numpy must."""


def forced_engine() -> str:
    """`compiled` or `numpy` if the environment says so, or else an empty string."""
    engine = os.environ.get(VARIABLE, "")
    if engine not in ("", "compiled", "numpy"):
        hint = "Set it to `compiled` or `numpy`, or leave it unset."
        raise ModelError(error("call", f"The environment variable `{VARIABLE}` cannot be {engine!r}.", hint=hint))
    if engine == "compiled" and not _is_installed():
        raise _missing_core("llvmlite is not installed")
    return engine


def is_worth_compiling(seconds_saved: float) -> bool:
    """Whether to use the core for a job that it would shorten by this much."""
    if engine := forced_engine():
        return engine == "compiled"
    return seconds_saved > _SECONDS_TO_LOAD and _is_installed()


def cannot_load(reason: str) -> Exception:
    """What to raise if the core fails to load. numpy then does the work, unless the core is forced."""
    return _missing_core(reason.splitlines()[0]) if forced_engine() else UnsupportedError()


def _missing_core(reason: str) -> ModelError:
    hint = 'Install it with `pip install ".[fast]"` in Sojourn\'s folder, or leave the variable unset.'
    return ModelError(
        error("call", f"`{VARIABLE}` asks for the compiled core, which cannot be used: {reason}.", hint=hint)
    )


@cache
def _is_installed() -> bool:
    return find_spec("llvmlite") is not None
