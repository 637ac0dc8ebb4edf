"""Warn that a model which waits for its calibration is analysed as it stands."""

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic, warning
from sojourn.grammar.wording import join_names


def warn_if_uncalibrated(model: CheckedModel) -> list[Diagnostic]:
    """Warn of params on the `calibrate` line. Those that are drawn from a file have been fitted already."""
    inputs = model.program.inputs
    fitted = {index for joint in inputs.joints if joint.kind == "draws" for index in joint.members}
    names = [
        name
        for name in model.declarations.calibrated
        if name.name not in model.request.replaced and fitted.isdisjoint(inputs.params.get(name.name, ()))
    ]
    if not names:
        return []
    message = (
        f"This analysis does not calibrate {join_names(name.name for name in names)}. The base case takes the values "
        "as written, and the PSA draws from the priors."
    )
    hint = "Save the posterior with `sojourn calibrate`, and use a model that reads it with `draws(…)`."
    return [warning("priors", message, names[0].span, hint)]
