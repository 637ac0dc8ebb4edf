"""Say how many draws were invalid, where, which params are to blame, and what dropping them does."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.explain import Scene, explain
from sojourn.grammar.diagnostics import Diagnostic, error, warning
from sojourn.grammar.wording import figure, listing, plural
from sojourn.runtime.methods.psa import Place, Sample, Tally

_MOST_PLACES, _MOST_NAMES = 5, 3


@dataclass(frozen=True)
class Shift:
    """An input's mean over all draws and over those kept, and their gap in standard deviations."""

    name: str
    before: float
    after: float
    sds: float


def shifts(sample: Sample) -> list[Shift]:
    """From the greatest down."""
    inputs = sample.job.program.inputs
    found = []
    for index, before, after, sd in zip(
        sample.job.drawn, sample.census.all.means, sample.census.kept.means, sample.census.sds, strict=True
    ):
        base = float(inputs.base.inputs[index][0])
        found.append(
            Shift(inputs.inputs[index].name, base + before, base + after, (after - before) / sd if sd else 0.0)
        )
    return sorted(found, key=lambda shift: -abs(shift.sds))


def report(model: CheckedModel, sample: Sample, *, dropped: bool) -> list[Diagnostic]:
    total, invalid = sample.census.all.count, sample.census.all.count - sample.census.kept.count
    worst = sorted(sample.census.failed.items(), key=lambda item: -item[1].count)
    places = [fault for place, tally in worst if (fault := _place(model, sample, place, tally))][:_MOST_PLACES]
    count = f"{invalid:,} of {total:,} draws ({100 * invalid / total:.3g}%) {'is' if invalid == 1 else 'are'} invalid"
    if not dropped:
        way_out = " Or add `--invalid drop` to leave them out, which shifts the distributions." * (invalid < total)
        return [
            replace(fault, message=f"{count}. {fault.message}", hint=fault.hint + way_out) for fault in places[:1]
        ] + places[1:]
    moved = [f"`{s.name}` from {s.before:.4g} to {s.after:.4g}" for s in shifts(sample)[:_MOST_NAMES] if s.sds]
    message = f"{count}, and dropped." + f" That moved the mean of {', '.join(moved)}." * bool(moved)
    summary = warning("draws-dropped", message, hint="The results describe the draws that were kept.")
    return [summary, *(replace(fault, severity="warning") for fault in places)]


def _place(model: CheckedModel, sample: Sample, place: Place, tally: Tally) -> Diagnostic | None:
    inputs = model.program.inputs
    if place[2] == "input":
        entry = inputs.inputs[place[1]]
        message = f"In {tally.count:,}, the other params leave `{entry.name}` no valid distribution."
        return error(
            "invalid-draws",
            message + _blame(sample, tally, inputs.needed_by(1 << place[1]) & ~(1 << place[1])),
            entry.span,
            "Narrow them.",
        )
    evaluator, outcome, _ = sample.job.run(range(tally.first, tally.first + 1))
    for (span, domain), violation in outcome.violations.found.items():
        if (span.source.name, span.start, domain) == place:
            fault = explain(Scene.of(violation, evaluator), model.bindings.origins)
            if fault is None:
                return None  # the fault is an input's, which has its own place
            all_here = len(sample.census.failed) == 1 and tally.count > 1
            here = f"{'They' if all_here else plural(tally.count, 'draw')} fail{'s' * (tally.count == 1)} here"
            blame = _blame(sample, tally, inputs.needed_by(violation.constraint.term.inputs))
            message = f"{here}.{blame} The first is draw {tally.first + 1:,}. {fault.message}"
            hint = "Nest the branches, or draw their probabilities together with `dirichlet`."
            hint = "Keep it between 0 and 1, as `beta` and `prob_factor` do." if domain == "probability" else hint
            return replace(
                fault,
                code="invalid-draws",
                message=message,
                hint=hint if fault.code in ("probability", "sum") else fault.hint,
            )
    message = f"{tally.count:,} fail by a rounding error, the first being draw {tally.first + 1:,}."
    return error("invalid-draws", message, hint="Look for a probability that is drawn very near 0 or 1.")


def _blame(sample: Sample, tally: Tally, read: int) -> str:
    """The inputs that are most out of the ordinary in the failing draws: among those that the formula reads, if any."""
    inputs, drawn = sample.job.program.inputs, sample.job.drawn
    with np.errstate(all="ignore"):
        oddness = np.nan_to_num((tally.means - sample.census.all.means) / sample.census.sds)
    rows = [row for row, index in enumerate(drawn) if read >> index & 1] or list(range(len(drawn)))
    rows.sort(key=lambda row: -abs(oddness[row]))
    rows = [row for row in rows[:_MOST_NAMES] if abs(oddness[row]) >= 0.15 * abs(oddness[rows[0]])]
    if not rows or tally.count == sample.census.all.count:
        return f" It depends on {listing(inputs.inputs[drawn[row]].name for row in rows)}." * bool(rows)
    named = []
    for row in rows:
        base = float(inputs.base.inputs[drawn[row]][0])
        failing, overall = (
            figure(float(f"{base + means[row]:.4g}")) for means in (tally.means, sample.census.all.means)
        )
        named.append(f"`{inputs.inputs[drawn[row]].name}` (mean {failing} in these, {overall} in all)")
    return f" Most to blame: {', '.join(named)}."
