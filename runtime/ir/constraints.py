"""Constraints: the values that a formula may take, such as 0 to 1 for a probability."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.terms import Term

TOLERANCE = 1e-9
_HUGE = np.finfo(float).max
LIMITS: dict[str, tuple[float, float]] = {
    "number": (-_HUGE, _HUGE),
    "probability": (-TOLERANCE, 1 + TOLERANCE),
    "rest": (-TOLERANCE, 1 + TOLERANCE),
    "sum": (1 - TOLERANCE, 1 + TOLERANCE),
    "share": (-TOLERANCE, 1 + TOLERANCE),
    "gain": (-TOLERANCE, _HUGE),
    "everyone": (1 - TOLERANCE, 1 + TOLERANCE),
    "not negative": (0.0, _HUGE),
    "positive": (np.finfo(float).tiny, _HUGE),
    "whole": (-TOLERANCE, _HUGE),
    "count": (1 - TOLERANCE, _HUGE),
    "integer": (-_HUGE, _HUGE),
}

Domain = Literal[
    "number",
    "probability",
    "rest",
    "sum",
    "share",
    "gain",
    "everyone",
    "not negative",
    "positive",
    "whole",
    "count",
    "integer",
]


@dataclass(frozen=True, eq=False)
class Constraint:
    """What a formula must satisfy wherever someone reaches it.

    `what` and `parts` serve the message: the formula's role, and the named values in it.
    """

    domain: Domain
    term: Term
    span: Span
    what: str
    parts: tuple[tuple[Span, Term], ...] = ()
