"""All that `sojourn check` looks at: the model, each of its scenarios, and its calibration."""

from dataclasses import replace

from sojourn.analysis.calibration.setup import calibration_warnings
from sojourn.analysis.validation.validate import CheckReport, check_model, find_scenario_diagnostics
from sojourn.compiler.request import Request


def run_check(request: Request, report: CheckReport) -> CheckReport:
    """Add to a model's own report. Unless scenarios are named in the request, each is checked on its own."""
    unchecked = () if request.scenarios else report.scenarios
    scenarios = {name: check_model(replace(request, scenarios=(name,))) for name in unchecked}
    diagnostics = report.diagnostics + find_scenario_diagnostics(scenarios, report.diagnostics)
    if report.model:
        diagnostics += calibration_warnings(report.model)
    return replace(report, diagnostics=diagnostics)
