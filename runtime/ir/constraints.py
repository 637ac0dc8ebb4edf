"""Constraints: the values that a formula may take, such as 0 to 1 for a probability."""

import re
from dataclasses import dataclass
from enum import Enum, unique
from typing import Literal

import numpy as np

from sojourn.grammar.diagnostics import Span
from sojourn.runtime.ir.terms import Term

_ShareDomain = Literal["probability", "rest", "sum", "share", "gain", "everyone"]
Domain = Literal["number", "not negative", "positive", "whole", "count", "integer", _ShareDomain]

TOLERANCE = 1e-9
_HUGE = np.finfo(float).max
LIMITS: dict[Domain, tuple[float, float]] = {
    "number": (-_HUGE, _HUGE),
    "probability": (-TOLERANCE, 1 + TOLERANCE),
    "rest": (-TOLERANCE, 1 + TOLERANCE),  # what the other branches leave for `#`
    "sum": (1 - TOLERANCE, 1 + TOLERANCE),  # of branches, or of the states' shares
    "share": (-TOLERANCE, 1 + TOLERANCE),  # a state's part of a partitioned cohort
    "gain": (-TOLERANCE, _HUGE),  # the rise of a share that must not fall, or the fall of one that must not rise
    "everyone": (1 - TOLERANCE, 1 + TOLERANCE),  # the share of the state in which a jump starts people
    "not negative": (0.0, _HUGE),
    "positive": (np.finfo(float).tiny, _HUGE),
    "whole": (-TOLERANCE, _HUGE),  # a whole number from 0
    "count": (1 - TOLERANCE, _HUGE),  # a whole number from 1
    "integer": (-_HUGE, _HUGE),
}


@unique
class Role(Enum):
    """What a constrained formula is to the model. The value is what a message calls it, with a gap for a name."""

    PROBABILITY = "this probability"
    RATE = "this rate"
    BRANCH_WEIGHT = "this weight"
    REST = "the rest"
    BRANCH_SUM = "the sum of these branches"
    WEIGHT_SUM = "the sum of these weights"
    AMOUNT = "the amount of `{payoff}`"

    SHARE = "the share of `{state}`"
    FIRST_SHARE = "the share of `{state}` at time 0"
    GAIN = "the gain of `{state}`"
    LOSS = "the loss of `{state}`"
    SHARE_SUM = "the sum of the states' shares"
    AMOUNT_BY_SHARE = "a payoff in a state with a `share`"

    CYCLE = "the cycle"
    HORIZON = "the horizon"
    HORIZON_CONDITION = "the horizon's condition"
    DISCOUNT_RATE = "the discount rate"
    WEIGHT = "the weight"  # of a stage or a subgroup
    TUNNELS = "the number of tunnels"
    INFLOW = "the inflow"
    COHORT = "the cohort"
    WTP = "the willingness to pay"

    FIRST_VALUE = "the first value of `{tracker}`"
    NEW_VALUE = "the new value of `{tracker}`"
    TRAIT = "`{trait}`"
    MEASURE = "`{measure}`"
    TARGET = "a target"
    TARGET_KEY = "a target's key"
    TARGET_TIME = "a target's time"
    INPUT = "{input}"
    OTHER = ""  # no message names it


@dataclass(frozen=True, eq=False)
class Constraint:
    """What a formula must satisfy wherever someone reaches it."""

    domain: Domain
    term: Term
    span: Span
    role: Role
    parts: tuple[tuple[Span, Term], ...] = ()  # the names and calls in the formula, whose values a message gives
    name: str = ""  # of the payoff, state, tracker or the like that the role speaks of

    @property
    def what(self) -> str:
        """What a message calls the formula, such as "the amount of `cost`". To tell formulas apart, use `role`."""
        return re.sub(r"\{\w+\}", lambda _: self.name, self.role.value)
