"""Warn that a model which waits for its calibration is analysed as it stands."""

from __future__ import annotations

from sojourn.compiler.pipeline import Compiled
from sojourn.grammar.diagnostics import Diagnostic, listing, warning


def unfitted(compiled: Compiled) -> Diagnostic | None:
    """Params that are drawn from a file have been fitted already."""
    inputs = compiled.program.inputs
    fitted = {index for joint in inputs.joints if joint.kind == "draws" for index in joint.members}
    names = [
        name
        for name in compiled.declarations.fitted
        if name.name not in compiled.request.replaced and fitted.isdisjoint(inputs.params.get(name.name, ()))
    ]
    if not names:
        return None
    message = (
        f"This analysis does not calibrate {listing(name.name for name in names)}. The base case takes the values "
        "as written, and the PSA draws from the priors."
    )
    hint = "Save the posterior with `sojourn calibrate`, and use a model that reads it with `draws(…)`."
    return warning("priors", message, names[0].span, hint)
