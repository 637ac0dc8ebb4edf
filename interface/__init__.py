"""Decision trees and Markov models for health economics, written as text.

>>> import sojourn
>>> sojourn.load("li2020_screening").strategies
('Non_scr', 'Scr_nfol', 'Scr_fol')
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sojourn.grammar.diagnostics import Diagnostic, ModelError

if TYPE_CHECKING:
    from sojourn.model import Model, check, import_treeage, load, loads

__all__ = ["Diagnostic", "Model", "ModelError", "__version__", "check", "import_treeage", "load", "loads"]
__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    # The compiler loads on first use, so that `--help` and worker processes start without it.
    if name in __all__:
        return getattr(import_module("sojourn.model"), name)
    raise AttributeError(f"module 'sojourn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
