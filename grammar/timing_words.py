"""The words that say when payoffs are counted. The syntax tree and the Program both hold them."""

from typing import Literal

TimingMethod = Literal["start", "end", "half_cycle", "within_cycle", "simpson", "weights"]
PayoffStage = Literal["", "initial", "final"]  # the stage that a state's payoff is for. Empty for its usual amount
PayoffEvent = Literal["upfront", "entry", "exit"]  # paid within a cycle, on top of the stages' amounts
PayoffWhen = PayoffStage | PayoffEvent
MoveMoment = Literal["start", "middle", "end"]  # the point of its cycle to which a move is discounted
