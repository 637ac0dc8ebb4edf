"""Find a place for the label of each point, clear of the other labels. All lengths are in inches.

Each label has a ring of candidate places at each of several distances, with a leader line to its point. It takes the
cheapest: near its point, over no mark, and with a leader that crosses nothing. Then each chooses again among the rest.
"""

from dataclasses import dataclass

import numpy as np

from sojourn.runtime.arrays import Array, Indices, Mask

_DISTANCES = np.array([0.085, 0.14, 0.2, 0.29, 0.4, 0.53, 0.68, 0.85, 1.05, 1.3])
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_CELL = 0.02  # of the grid on which marks and lines are counted
_MARK_RADIUS, _GAP = 0.045, 0.015
_ROUNDS = 4
# What a flaw costs, beside the leader's length.
_COVERS_MARK, _PASSES_MARK, _CROSSES_LEADER, _INNER_SIDE, _NO_PLACE = 1.2, 0.5, 0.8, 0.3, 6.0


@dataclass(frozen=True)
class PlacedLabel:
    """Where a label stands."""

    centre: Array
    anchor: Array  # the point on its edge where the leader ends


@dataclass(frozen=True)
class Placement:
    """Each label's place, or None where there is no room, and how bad they are in all."""

    labels: list[PlacedLabel | None]
    cost: float


def place_labels(points: Array, sizes: Array, marks: Array, line: Array, outward: Array, panel: Array) -> Placement:
    """Place labels of these `sizes` near their `points`, the most important first. A row of an array is an x and a y.

    No label leaves the `panel`, or covers another label, its leader or the `line`. Other `marks` are a last resort.
    Labels prefer to lie in the direction `outward` from their points.
    """
    steps = np.linspace(0, 1, 200)[:, None, None]
    along = np.vstack([line, (line[:-1] + steps * (line[1:] - line[:-1])).reshape(-1, 2)])
    marked, lined = _Coverage(marks, panel), _Coverage(along, panel)
    options = [_Candidates(*label, outward, panel, marked, lined) for label in zip(points, sizes, strict=True)]
    chosen: dict[int, int] = {}
    costs = [_NO_PLACE] * len(options)
    for _ in range(_ROUNDS):
        for index, candidates in enumerate(options):
            chosen.pop(index, None)
            totals = candidates.costs_among([(options[other], place) for other, place in chosen.items()])
            if np.isfinite(least := totals.min(initial=np.inf)):
                chosen[index], costs[index] = int(totals.argmin()), float(least)
    labels = [
        PlacedLabel(each.centres[chosen[index]], each.anchors[chosen[index]]) if index in chosen else None
        for index, each in enumerate(options)
    ]
    return Placement(labels, sum(costs))


class _Coverage:
    """Counts the cells of a grid that hold a point, within any box, by a summed-area table."""

    def __init__(self, points: Array, panel: Array) -> None:
        self._shape = np.ceil(panel / _CELL).astype(int) + 1
        occupied = np.zeros(self._shape + 1)
        occupied[tuple((self._cells(points) + 1).T)] = 1
        self._sums = occupied.cumsum(axis=0).cumsum(axis=1)

    def _cells(self, points: Array) -> Indices:
        cells: Indices = np.clip((points / _CELL).astype(int), 0, self._shape - 1)
        return cells

    def count(self, centres: Array, halves: Array | float) -> Array:
        (left, bottom), (right, top) = self._cells(centres - halves).T, (self._cells(centres + halves) + 1).T
        sums = self._sums
        counts: Array = sums[right, top] - sums[left, top] - sums[right, bottom] + sums[left, bottom]
        return counts


class _Candidates:
    """The places that one label may take, with what each costs whatever the other labels do."""

    def __init__(
        self, point: Array, size: Array, outward: Array, panel: Array, marks: _Coverage, line: _Coverage
    ) -> None:
        self.point, self.half = point, size / 2
        directions = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_DISTANCES), 1))
        lengths = np.repeat(_DISTANCES, len(_ANGLES))
        anchors = point + directions * lengths[:, None]
        # A leader meets the middle of the label's end, unless it comes from straight above or below.
        sides = np.sign(np.round(directions, 6))
        sides[sides[:, 0] != 0, 1] = 0
        centres = anchors + sides * self.half
        inside = ((centres - self.half >= 0) & (centres + self.half <= panel)).all(axis=1)
        usable = inside & (line.count(centres, self.half + _MARK_RADIUS) == 0)
        self.centres, self.anchors = centres[usable], anchors[usable]
        covered = marks.count(self.centres, self.half + _MARK_RADIUS)
        on_leader = [point + share * (self.anchors - point) for share in (0.4, 0.6, 0.8)]
        passed = np.mean([marks.count(each, _CELL) > 0 for each in on_leader], axis=0) * (lengths[usable] > 0.15)
        self._costs: Array = lengths[usable] + _COVERS_MARK * np.sqrt(covered) + _PASSES_MARK * passed
        self._costs += _INNER_SIDE * (1 - directions[usable] @ outward / np.hypot(*outward)) / 2

    def costs_among(self, others: "list[tuple[_Candidates, int]]") -> Array:
        """The cost of each place, once the other labels have taken theirs. It is infinite where they would overlap."""
        if not others:
            return self._costs
        taken = np.array([(each.point, each.half, each.centres[at], each.anchors[at]) for each, at in others])
        points, halves, centres, anchors = taken.swapaxes(0, 1)[:, :, None]  # each is (others, 1, 2)
        crossings = _segments_cross(self.point, self.anchors, points, anchors).sum(axis=0)
        overlaps = (np.abs(self.centres - centres) < self.half + halves + _GAP).all(axis=-1)
        overlaps |= _meets_box(self.point, self.anchors, centres, halves)
        overlaps |= _meets_box(points, anchors, self.centres, self.half)
        return np.where(overlaps.any(axis=0), np.inf, self._costs + _CROSSES_LEADER * crossings)


def _cross(a: Array, b: Array) -> Array:
    product: Array = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return product


def _segments_cross(a: Array, b: Array, c: Array, d: Array) -> Mask:
    """Whether the segment from a to b crosses that from c to d."""
    return (_cross(b - a, c - a) * _cross(b - a, d - a) < 0) & (_cross(d - c, a - c) * _cross(d - c, b - c) < 0)


def _meets_box(start: Array, end: Array, centre: Array, half: Array) -> Mask:
    """Whether a segment meets a box: no axis, of the box or across the segment, separates the two."""
    reach, offset = (end - start) / 2, (end + start) / 2 - centre
    overlaps = (np.abs(offset) < half + np.abs(reach)).all(axis=-1)
    meets: Mask = overlaps & (np.abs(_cross(reach, offset)) < (half[..., ::-1] * np.abs(reach)).sum(axis=-1))
    return meets
