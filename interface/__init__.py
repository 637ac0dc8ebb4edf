"""Decision trees and Markov models for health economics, written as text.

>>> import sojourn
>>> sojourn.load("li2020_screening").strategies
('Non_scr', 'Scr_nfol', 'Scr_fol')
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sojourn.grammar.diagnostics import Diagnostic as Diagnostic
from sojourn.grammar.diagnostics import ModelError as ModelError

if TYPE_CHECKING:
    from sojourn.analysis.errors import CallError as CallError
    from sojourn.diagrams.diagram import Diagram as Diagram
    from sojourn.fitting import fit as fit
    from sojourn.model import Model as Model
    from sojourn.model import check as check
    from sojourn.model import import_treeage as import_treeage
    from sojourn.model import load as load
    from sojourn.model import loads as loads
    from sojourn.report.page import Report as Report
    from sojourn.results.audit import AuditResult as AuditResult
    from sojourn.results.base import Result as Result
    from sojourn.results.calibration import BestFitResult as BestFitResult
    from sojourn.results.calibration import CalibrationInterrupt as CalibrationInterrupt
    from sojourn.results.calibration import CalibrationResult as CalibrationResult
    from sojourn.results.check import CheckResult as CheckResult
    from sojourn.results.curves.result import CurvesResult as CurvesResult
    from sojourn.results.diff.result import DiffResult as DiffResult
    from sojourn.results.fit.result import FitResult as FitResult
    from sojourn.results.imported import ImportResult as ImportResult
    from sojourn.results.matrix import MatrixResult as MatrixResult
    from sojourn.results.psa.result import PsaResult as PsaResult
    from sojourn.results.run import RunResult as RunResult
    from sojourn.results.scenarios import ScenariosResult as ScenariosResult
    from sojourn.results.simulation.result import SimulationResult as SimulationResult
    from sojourn.results.sweep import SweepResult as SweepResult
    from sojourn.results.threshold import ThresholdResult as ThresholdResult
    from sojourn.results.tornado import TornadoResult as TornadoResult
    from sojourn.results.trace import TraceResult as TraceResult
    from sojourn.runtime.parallel.cluster import ClusterError as ClusterError
    from sojourn.workbook.workbook import Workbook as Workbook

__version__ = "0.1.0"

# The public API, and nothing else, is kept from release to release. Each name's module loads on first use, so that
# `--help` and worker processes start without the compiler.
_MODULES = {
    "AuditResult": "results.audit",
    "BestFitResult": "results.calibration",
    "CalibrationInterrupt": "results.calibration",
    "CalibrationResult": "results.calibration",
    "CallError": "analysis.errors",
    "CheckResult": "results.check",
    "ClusterError": "runtime.parallel.cluster",
    "CurvesResult": "results.curves.result",
    "Diagram": "diagrams.diagram",
    "DiffResult": "results.diff.result",
    "FitResult": "results.fit.result",
    "ImportResult": "results.imported",
    "MatrixResult": "results.matrix",
    "Model": "model",
    "PsaResult": "results.psa.result",
    "Report": "report.page",
    "Result": "results.base",
    "RunResult": "results.run",
    "ScenariosResult": "results.scenarios",
    "SimulationResult": "results.simulation.result",
    "SweepResult": "results.sweep",
    "ThresholdResult": "results.threshold",
    "TornadoResult": "results.tornado",
    "TraceResult": "results.trace",
    "Workbook": "workbook.workbook",
    "check": "model",
    "fit": "fitting",
    "import_treeage": "model",
    "load": "model",
    "loads": "model",
}
__all__ = ["Diagnostic", "ModelError", "__version__", *_MODULES]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
    return getattr(import_module(f"sojourn.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
