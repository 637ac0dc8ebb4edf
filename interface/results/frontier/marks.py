"""Which mark each strategy gets in a plot: a colour for its family, and a shape and a shade for one factor's value."""

from collections.abc import Sequence

import numpy as np

from sojourn.analysis.errors import CallError
from sojourn.grammar.wording import join_names, join_words, suggest
from sojourn.render.plots.plot_data import MarkKind
from sojourn.runtime.arrays import Array, Indices
from sojourn.runtime.ir.program import Arm

_COLOURS, _BLACK = 6, 6  # the palette's last colour is kept for the strategies that are in no family
_MAX_LEVELS, _MAX_KINDS, _MAX_FAMILIES, _MAX_UNGROUPED = 6, 18, 12, 7


def check_factor(arms: Sequence[Arm], factor: str | None) -> None:
    """Refuse to mark the strategies by a factor that none has."""
    known = list(dict.fromkeys(name for arm in arms for name in arm.factors))
    if factor is not None and factor not in known:
        hint = f"Choose {join_names(known, 'or')}." if known else "Only a family, with its `for` lines, has factors."
        raise CallError(f"No strategy here has the factor `{factor}`.", suggest(factor, known, hint))


def choose_marks(arms: Sequence[Arm], points: Array, factor: str | None) -> tuple[list[MarkKind], Indices]:
    """The kinds of mark, and each strategy's. Without a `factor`, each family's is the one that moves it the most."""
    check_factor(arms, factor)
    families: dict[str | None, list[int]] = {}
    for index, arm in enumerate(arms):
        families.setdefault(arm.family, []).append(index)
    others = families.pop(None, [])
    for family in list(families)[_MAX_FAMILIES:]:
        others += families.pop(family)
    kinds: list[tuple[MarkKind, list[int]]] = []
    if len(others) <= (_MAX_UNGROUPED // 2 if families else _MAX_UNGROUPED):
        for number, index in enumerate(others):
            colour, shape = (_BLACK, -1 - number) if families else (number, number)
            kinds.append((MarkKind(arms[index].label, colour, shape, 0), [index]))
    else:
        kinds.append((MarkKind("Others", _BLACK, -1, 0) if families else MarkKind("", 0, 0, 0), others))
    most = min(_MAX_LEVELS, _MAX_KINDS // max(1, len(families)))
    for number, (family, members) in enumerate(families.items()):
        name = factor or _strongest_factor(arms, members, points, most)
        levels = _split(arms, members, name, most) if name in arms[members[0]].factors else {}
        if len(levels) < 2:
            kinds.append((MarkKind(str(family), number % _COLOURS, number, 0, family), members))
            continue
        for level, (text, at_level) in enumerate(levels.items()):
            colour, shade = (number, 1 - 2 * level / (len(levels) - 1)) if len(families) > 1 else (level, 0)
            shape = level + number // _COLOURS * most
            kinds.append((MarkKind(f"{family}, {name} = {text}", colour % _COLOURS, shape, shade, family), at_level))
    marks = np.zeros(len(arms), dtype=int)
    for number, (_, members) in enumerate(kinds):
        marks[members] = number
    return [kind for kind, _ in kinds], marks


def _split(arms: Sequence[Arm], members: Sequence[int], factor: str, most: int) -> dict[str, list[int]]:
    """The members by their value of a factor. With more than `most` values, neighbouring ones go together."""
    values = list(dict.fromkeys(arms[index].factors[factor] for index in members))
    numeric = not any(isinstance(value, str) for value in values)
    values = sorted(values) if numeric else values
    texts: dict[float | str, str] = {}
    for places in np.array_split(np.arange(len(values)), min(most, len(values))):
        together = [values[place] for place in places]
        words = [value if isinstance(value, str) else f"{value:,.12g}" for value in together]
        text = words[0] if len(words) == 1 else f"{words[0]} to {words[-1]}" if numeric else join_words(words, "or", 3)
        texts |= dict.fromkeys(together, text)
    levels: dict[str, list[int]] = {text: [] for text in texts.values()}
    for index in members:
        levels[texts[arms[index].factors[factor]]].append(index)
    return levels


def _strongest_factor(arms: Sequence[Arm], members: Sequence[int], points: Array, most: int) -> str:
    """The factor whose values explain the most of the members' spread. One with a mark for each value is preferred."""
    known = np.asarray(np.isfinite(points).all(axis=1))
    scaled = points / np.where(spans := np.ptp(points[known], axis=0), spans, 1) if known.any() else points

    def spread_left(factor: str) -> float:
        levels = (scaled[level][known[level]] for level in _split(arms, members, factor, most).values())
        return float(sum(len(level) * level.var(axis=0).sum() for level in levels if len(level)))

    factors = list(arms[members[0]].factors)
    few = [name for name in factors if 1 < len({arms[index].factors[name] for index in members}) <= most]
    return min(few or factors, key=spread_left)
