"""Write the usable fits as source for `use`: a param with the covariance of each, and a let for each group's curve."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.analysis.survival.fit_warnings import REASONS, describe_draws
from sojourn.analysis.survival.fitting import Fitting
from sojourn.analysis.survival.group_fits import GroupFits
from sojourn.analysis.survival.trial import PatientGroup, Trial
from sojourn.compiler.treeage.names import to_identifier
from sojourn.grammar.files import make_source
from sojourn.grammar.formatter import format_source
from sojourn.grammar.printer import quote
from sojourn.grammar.wording import plural, printable
from sojourn.results.fit.tables import describe_trial
from sojourn.results.fit.targets import add_checksum
from sojourn.runtime.arrays import Array
from sojourn.runtime.methods.survival.curve_fits import CurveFit
from sojourn.runtime.methods.survival.forms import SplineForm

# Without these words, `HER2+` and `HER2-` would differ only by a number.
_SIGNS = {r"<=|≤": "up_to", r">=|≥": "from", "<": "under", ">": "over", r"\+": "plus", r"^[-−]|[-−](?!\s*\w)": "minus"}


def write_source(fitting: Fitting, name: str, *, steps: bool = False) -> str:
    """The text of the file. Every name in it starts with `name`. `steps` adds the Kaplan–Meier curves."""
    trial = fitting.trial
    words = _name_groups([group.label for group in trial.groups])
    lines = list(_heading(fitting))
    for fitted in fitting.sets:
        if not fitted.fits:
            lines += ["", _comment(f"{fitted.label} has no events, so it has no curve.")]
        for fit in fitted.fits:
            lines += ["", *_FitWriter(trial, fitted, fit, f"{name}_{fit.form.name}", words).lines()]
    for group in trial.groups if steps else ():
        lines += ["", *_kaplan_meier_lines(group, trial.unit, name, words[group.label])]
    return add_checksum(format_source(make_source(name, "\n".join(lines) + "\n")))


def _heading(fitting: Fitting) -> Iterator[str]:
    trial, options = fitting.trial, fitting.trial.options
    yield "// Survival curves from `sojourn fit`. Take them into a model with `use`, and choose among them there."
    yield _comment(describe_trial(trial))
    for file in trial.files:
        yield _comment(f"{file.path.name}: {plural(file.size, 'byte')}, SHA-256 {file.sha256}")
    flags = {flag: getattr(options, flag) for flag in ("sheet", "time", "event", "censored", "by", "where", "events")}
    if given := [f"{flag}: {value}" for flag, value in flags.items() if value is not None]:
        yield _comment(f"Read with {'; '.join(given)}")
    if fitting.joint:
        yield _comment(f"The fits are joint, with {trial.groups[0].label} as the reference.")


def _kaplan_meier_lines(group: PatientGroup, unit: str, name: str, ending: str) -> Iterator[str]:
    """A table with a row for each step and one for the end of follow-up, and the curve that reads it."""
    estimate, table = group.kaplan_meier, f"{name}_steps{ending}"
    rows = dict(zip(estimate.times.tolist(), estimate.survival.tolist(), strict=True))
    rows.setdefault(estimate.follow_up, float(estimate.survival[-1]))
    yield f"table {table}"
    yield f"    {unit}  alive"
    yield from (f"    {time!r}  {alive!r}" for time, alive in rows.items())
    label = quote("Kaplan–Meier" if group.label is None else f"Kaplan–Meier, {group.label}")
    yield f'let {name}_km{ending} {label} = steps({table}.alive, unit="{unit}")'


def _comment(text: str) -> str:
    """One line, whatever the user's text holds."""
    return "// " + " ".join(printable(" ".join(text.split())).split())


def _name_groups(labels: Sequence[str | None]) -> dict[str | None, str]:
    """What ends each group's names. A label that can stand in a name is kept, and the others give way to it."""
    words: dict[str | None, str] = {None: ""}
    for label in sorted(filter(None, labels), key=lambda label: _to_word(label) != label):
        base = word = _to_word(label)
        number = 1
        while f"_{word}" in words.values():
            number += 1
            word = f"{base}_{number}"
        words[label] = f"_{word}"
    return words


def _to_word(label: str) -> str:
    for sign, word in _SIGNS.items():
        label = re.sub(sign, f" {word} ", label)
    return to_identifier(f"x {label}", "x")[2:] or "group"  # it may start with a digit


class _FitWriter:
    """The lines of one fit."""

    def __init__(self, trial: Trial, fitted: GroupFits, fit: CurveFit, stem: str, words: dict[str | None, str]) -> None:
        self._trial, self._fitted, self._fit, self._stem, self._words = trial, fitted, fit, stem, words
        form = fit.form
        own = [f"log_{name}" if logged else name for name, logged in zip(form.parameters, form.is_logged, strict=True)]
        endings = [f"{words[fitted.label]}_{name}" for name in own]
        endings += [f"_effect{words[group.label]}" for group in fitted.groups[1:]]
        self._params: list[str] = []
        for ending in endings:
            while ending in words.values() or stem + ending in self._params:  # a group may be named `log_scale`
                ending += "_"
            self._params.append(stem + ending)

    def lines(self) -> Iterator[str]:
        fit, fitted = self._fit, self._fitted
        title = fit.form.name if fitted.label is None else f"{fit.form.name} for {fitted.label}"
        if fit.flaw:
            yield _comment(f"{title} is left out: {REASONS[fit.flaw]}.")
            return
        assert fit.estimate is not None
        yield _comment(f"{title}: AIC {fitted.aic(fit):.1f}, BIC {fitted.bic(fit):.1f}.")
        yield from map(_comment, describe_draws(fit))
        data = self._trial.files[0]
        source = quote(f"Maximum likelihood fit to {data.path.name} (SHA-256 {data.sha256[:12]})")
        yield f"param {', '.join(self._params)} = {_list(fit.estimate.coefficients)} ~ mvnormal(cov=["
        yield textwrap.indent(",\n".join(f"[{_list(row)}]" for row in fit.estimate.covariance), "    ")
        yield f"]) source {source}"
        for index, group in enumerate(fitted.groups):
            label = "" if group.label is None else f" {quote(f'{fit.form.name}, {group.label}')}"
            yield f"let {self._stem}{self._words[group.label]}{label} = {self._curve(index)}"

    def _curve(self, group: int) -> str:
        form, unit = self._fit.form, f'unit="{self._trial.unit}"'
        sums = [" + ".join(np.array(self._params)[row > 0]) for row in self._fit.likelihood.designs[group]]
        if isinstance(form, SplineForm):
            return f"spline(\n    gamma=[{', '.join(sums)}],\n    knots=[{_list(form.knots)}], {unit})"
        values = [f"exp({each})" if logged else each for each, logged in zip(sums, form.is_logged, strict=True)]
        arguments = [f"{name}={value}" for name, value in zip(form.parameters, values, strict=True)]
        return f"{form.name}(\n    {', '.join(arguments)}, {unit})"


def _list(numbers: Sequence[float] | Array) -> str:
    return ", ".join(repr(float(number) + 0.0) for number in numbers)
