"""The words that say when payoffs are counted. The syntax tree and the Program both hold them."""

from typing import Literal

TimingMethod = Literal["start", "end", "half_cycle", "within_cycle", "simpson", "weights"]
PayoffStage = Literal["", "initial", "final"]  # the stage that a state's payoff is for. Empty for its usual amount
