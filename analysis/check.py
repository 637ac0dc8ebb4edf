"""All that `sojourn check` looks at: the model, each of its scenarios, and its calibration."""

from dataclasses import replace

from sojourn.analysis.calibration.setup import calibration_warnings
from sojourn.analysis.validation.validate import CheckReport, check_scenarios, find_scenario_diagnostics
from sojourn.compiler.request import Request


def run_check(request: Request, report: CheckReport) -> CheckReport:
    """Add to a model's own report. Unless scenarios are named in the request, each is checked on its own."""
    unchecked = () if request.scenarios else report.scenarios
    reports = check_scenarios(request, [(name,) for name in unchecked], report.model)
    scenarios = {
        name: replace(checked, model=None)  # which a large family could not all keep
        for name, checked in zip(unchecked, reports, strict=True)
    }
    diagnostics = report.diagnostics + find_scenario_diagnostics(scenarios, report.diagnostics)
    if report.model:
        diagnostics += calibration_warnings(report.model)
    return replace(report, diagnostics=diagnostics)
