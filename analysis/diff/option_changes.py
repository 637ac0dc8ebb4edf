"""The decisions inside a strategy at which the two versions take different options."""

from __future__ import annotations

from typing import NamedTuple

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.results.run import RunResult

_Decision = tuple[str | None, str, tuple[str, ...]]


class OptionChange(NamedTuple):
    subgroup: str | None
    strategy: str
    at: list[str]
    old: str
    new: str


def flipped(old: CheckedModel, new: CheckedModel) -> list[OptionChange]:
    """Among those that people come to in both."""
    before, after = _taken(old), _taken(new)
    return [
        OptionChange(key[0], key[1], list(key[2]), before[key], option)
        for key, option in after.items()
        if before.get(key, option) != option
    ]


def _taken(model: CheckedModel) -> dict[_Decision, str]:
    if not (model.solved and any(model.solved.choices)):
        return {}
    taken = RunResult(model, None, None, None, False).to_dict().get("options", ())
    return {(each["subgroup"], each["strategy"], tuple(each["at"])): each["option"] for each in taken}
