"""Say how many draws were invalid, where, which params are to blame, and what dropping them does."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import ViolationSnapshot, explain_violation
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error, warning
from sojourn.grammar.wording import format_number, join_names
from sojourn.runtime.methods.psa import ConstraintKey, DrawSums, PsaSample

_MAX_PLACES, _MAX_NAMES = 5, 3


@dataclass(frozen=True)
class MeanShift:
    """How dropping the invalid draws moves an input's mean."""

    name: str
    before: float
    after: float
    sds: float  # the gap, in standard deviations


def mean_shifts(sample: PsaSample) -> list[MeanShift]:
    """The shift of every input that is drawn, from the greatest down."""
    inputs, counts, shifts = sample.job.program.inputs, sample.summary, []
    for index, before, after, sd in zip(sample.job.drawn, counts.all.means, counts.kept.means, counts.sds, strict=True):
        base, sds = float(inputs.base.inputs[index][0]), (after - before) / sd if sd else 0.0
        shifts.append(MeanShift(inputs.inputs[index].name, base + before, base + after, sds))
    return sorted(shifts, key=lambda shift: -abs(shift.sds))


def drop_or_refuse(model: CheckedModel, sample: PsaSample, *, may_drop: bool) -> list[Diagnostic]:
    """The warnings of dropping the invalid draws. If they may not be dropped, or are all, raise `ModelError`."""
    if not sample.summary.failed:
        return []
    total, invalid = sample.summary.all.count, sample.summary.all.count - sample.summary.kept.count
    worst = sorted(sample.summary.failed.items(), key=lambda item: -item[1].count)
    faults = [fault for place, failing in worst if (fault := _explain(model, sample, place, failing))][:_MAX_PLACES]
    count = f"{invalid:,} of {total:,} draws ({100 * invalid / total:.3g}%) {'is' if invalid == 1 else 'are'} invalid"
    if not may_drop or invalid == total:
        drop = " Or add `--invalid drop` to leave them out, which shifts the distributions." if invalid < total else ""
        first = [replace(fault, message=f"{count}. {fault.message}", hint=fault.hint + drop) for fault in faults[:1]]
        raise ModelError(*model.diagnostics, *first, *faults[1:])
    message = f"{count}, and dropped."
    if shifts := [shift for shift in mean_shifts(sample)[:_MAX_NAMES] if shift.sds]:
        moved = ", ".join(f"`{shift.name}` from {shift.before:.4g} to {shift.after:.4g}" for shift in shifts)
        message += f" That moved the mean of {moved}."
    summary = warning("draws-dropped", message, hint="The results describe the draws that were kept.")
    return [summary, *(replace(fault, severity="warning") for fault in faults)]


def _explain(model: CheckedModel, sample: PsaSample, place: ConstraintKey, failing: DrawSums) -> Diagnostic | None:
    """The error for the draws that fail at one place. The first of them is run again, for its values."""
    inputs = model.program.inputs
    if place[2] == "input":
        entry = inputs.inputs[place[1]]
        message = f"In {failing.count:,}, the other params leave `{entry.name}` no valid distribution."
        blame = _blame(sample, failing, inputs.needed_by(1 << place[1]) & ~(1 << place[1]))
        return error("invalid-draws", message + blame, entry.span, "Narrow them.")
    evaluator, result, _ = sample.job.run(range(failing.first, failing.first + 1))
    for (span, domain), violation in result.violations.by_place.items():
        if (span.source.name, span.start, domain) == place:
            fault = explain_violation(ViolationSnapshot.capture(violation, evaluator), model.bindings.origins)
            if fault is None:
                return None  # the fault is an input's, which has its own place
            if failing.count == 1:
                here = "1 draw fails here"
            else:
                here = "They fail here" if len(sample.summary.failed) == 1 else f"{failing.count:,} draws fail here"
            blame = _blame(sample, failing, inputs.needed_by(violation.constraint.term.inputs))
            message = f"{here}.{blame} The first is draw {failing.first + 1:,}. {fault.message}"
            hint = "Nest the branches, or draw their probabilities together with `dirichlet`."
            hint = "Keep it between 0 and 1, as `beta` and `prob_factor` do." if domain == "probability" else hint
            hint = hint if fault.code in ("probability", "sum") else fault.hint
            return replace(fault, code="invalid-draws", message=message, hint=hint)
    message = f"{failing.count:,} fail by a rounding error, the first being draw {failing.first + 1:,}."
    return error("invalid-draws", message, hint="Look for a probability that is drawn very near 0 or 1.")


def _blame(sample: PsaSample, failing: DrawSums, read: int) -> str:
    """The inputs that are most out of the ordinary in the failing draws: among those that the formula reads, if any."""
    inputs, drawn = sample.job.program.inputs, sample.job.drawn
    with np.errstate(all="ignore"):
        oddness = np.nan_to_num((failing.means - sample.summary.all.means) / sample.summary.sds)
    rows = [row for row, index in enumerate(drawn) if read >> index & 1] or list(range(len(drawn)))
    rows.sort(key=lambda row: -abs(oddness[row]))
    rows = [row for row in rows[:_MAX_NAMES] if abs(oddness[row]) >= 0.15 * abs(oddness[rows[0]])]
    if not rows:
        return ""
    if failing.count == sample.summary.all.count:
        return f" It depends on {join_names(inputs.inputs[drawn[row]].name for row in rows)}."
    named = []
    for row in rows:
        base = float(inputs.base.inputs[drawn[row]][0])
        in_failing = format_number(float(f"{base + failing.means[row]:.4g}"))
        overall = format_number(float(f"{base + sample.summary.all.means[row]:.4g}"))
        named.append(f"`{inputs.inputs[drawn[row]].name}` (mean {in_failing} in these, {overall} in all)")
    return f" Most to blame: {', '.join(named)}."
