"""The fits as JSON and as sheets. Times are in the data's unit."""

from collections.abc import Iterable, Iterator
from typing import Any

from sojourn.analysis.formatting import json_number
from sojourn.analysis.survival.fitting import Fitting
from sojourn.analysis.survival.group_fits import GroupFits
from sojourn.analysis.survival.trial import PatientGroup
from sojourn.render.sheets import Sheet
from sojourn.runtime.methods.survival.curve_fits import CurveFit
from sojourn.runtime.methods.survival.forms import FORM_NAMES, SplineForm

_SCORES = ("converged", "usable", "log_likelihood", "aic", "bic")


def fitting_json(fitting: Fitting) -> dict[str, Any]:
    """The JSON object, without its diagnostics."""
    return {
        "unit": fitting.trial.unit,
        "at": fitting.landmarks.tolist(),
        "fits": list(_list_fits(fitting)),
        "groups": [_group_json(fitting, group) for group in fitting.trial.groups],
    }


def fitting_sheets(fitting: Fitting) -> list[Sheet]:
    """The fits with a row for each group's curve, then their parameters, then Kaplan–Meier's figures."""
    content = fitting_json(fitting)
    landmarks = [f"survival_{time:.12g}" for time in content["at"]]
    fits = [
        [curve["group"], fit["family"], *(fit[key] for key in _SCORES), curve["median"], *curve["survival"]]
        for fit in content["fits"]
        for curve in fit["predictions"]
    ]
    parameters = [
        [fit["group"], fit["family"], name, value, fit["se"][name]]
        for fit in content["fits"]
        for name, value in fit["parameters"].items()
    ]
    keys = ("group", "people", "events", "median")
    groups = [[*(group[key] for key in keys), *group["survival"]] for group in content["groups"]]
    return [
        Sheet("Fits", ["group", "family", *_SCORES, "median", *landmarks], fits),
        Sheet("Parameters", ["group", "family", "parameter", "value", "se"], parameters),
        Sheet("Kaplan-Meier", [*keys, *landmarks], groups),
    ]


def _list_fits(fitting: Fitting) -> Iterator[dict[str, Any]]:
    for fitted in fitting.sets:
        yield from (_fit_json(fitting, fitted, fit) for fit in fitted.fits)
        for family in () if fitted.fits else FORM_NAMES:  # a group without events
            curve = {"group": fitted.label, "median": None, "survival": [None] * len(fitting.landmarks)}
            scores = dict.fromkeys(_SCORES) | {"converged": False, "usable": False}
            yield {
                "group": fitted.label,
                "family": family,
                **scores,
                "parameters": {},
                "se": {},
                "predictions": [curve],
            }


def _fit_json(fitting: Fitting, fitted: GroupFits, fit: CurveFit) -> dict[str, Any]:
    names = list(fit.form.parameters)
    for group in fitted.groups[1:]:
        name = f"{fitting.trial.options.by}{group.label}"  # as R names a factor's level
        while name in names:
            name += "_"
        names.append(name)
    values, errors = fit.natural()
    return {
        "group": fitted.label,
        "family": fit.form.name,
        "converged": fit.estimate is not None,
        "usable": fit.flaw is None,
        "log_likelihood": json_number(fit.log_likelihood),
        "aic": json_number(fitted.aic(fit)),
        "bic": json_number(fitted.bic(fit)),
        "parameters": dict(zip(names, _numbers(values), strict=True)),
        "se": dict(zip(names, _numbers(errors), strict=True)),
        **({"knots": fit.form.knots} if isinstance(fit.form, SplineForm) else {}),
        "predictions": [
            {
                "group": group.label,
                "median": json_number(fit.median(index)),
                "survival": _numbers(fit.survival(fitting.landmarks, index)),
            }
            for index, group in enumerate(fitted.groups)
        ],
    }


def _group_json(fitting: Fitting, group: PatientGroup) -> dict[str, Any]:
    return {
        "group": group.label,
        "people": group.observed.people,
        "events": group.observed.event_count,
        "median": json_number(group.kaplan_meier.median),
        "survival": _numbers(group.kaplan_meier.survival_at(fitting.landmarks)),
    }


def _numbers(values: Iterable[float]) -> list[float | None]:
    return [json_number(value) for value in values]
