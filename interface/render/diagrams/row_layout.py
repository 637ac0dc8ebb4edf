"""Lay a chain out in rows, one for each group, as papers draw the stages of a disease. Graphviz tangles such rows.

Lengths are in points, and y runs down the page.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from sojourn.render.diagrams.chart import Move
from sojourn.render.diagrams.dot import Point
from sojourn.runtime.arrays import Array

_MAX_ROW_LENGTH, _MAX_ROWS = 6, 5
_HEAD_LENGTH = 7.0


def order_rows(rows: Sequence[Sequence[str]], moves: Sequence[Move]) -> Sequence[Sequence[str]] | None:
    """Order the rows so that no arrow skips one. None if there is no such order, or they would not fit a page."""
    if not 2 <= len(rows) <= _MAX_ROWS or max(map(len, rows)) > _MAX_ROW_LENGTH or any(a == b for a, b in moves):
        return None
    for order in permutations(rows):
        level = {name: index for index, row in enumerate(order) for name in row}
        if all(abs(level[tail] - level[head]) <= 1 for tail, head in moves):
            return order
    return None


class RowLayout:
    """The positions of states and arrows. `size` is a state's width and height, and `gaps` the space between states."""

    def __init__(self, rows: Sequence[Sequence[str]], moves: Sequence[Move], size: Point, gaps: Point) -> None:
        self._size, self._gaps = size, gaps
        self._pitch = size[0] + gaps[0]
        self._cells = {name: (level, place) for level, row in enumerate(rows) for place, name in enumerate(row)}
        self.centres: dict[str, Point] = {}
        longest = max(map(len, rows))
        for name, (level, place) in self._cells.items():
            count = len(rows[level])
            spread = min(longest / count, 2)
            self.centres[name] = ((place - (count - 1) / 2) * self._pitch * spread, level * (size[1] + gaps[1]))
        # Arrows that pass over a neighbour arch into the emptier of the bands above and below their row.
        traffic = [0] * (len(rows) + 1)  # the arrows that cross the band above each row
        for tail, head in moves:
            if self._row(tail) != self._row(head):
                traffic[max(self._row(tail), self._row(head))] += 1
        sides = [-1 if traffic[level] <= traffic[level + 1] else 1 for level in range(len(rows))]
        far = [move for move in moves if not self._joins_neighbours(move)]
        arched_rows = {self._row(tail) for tail, head in far if self._row(tail) == self._row(head)}
        self._arches = {row: sides[row] for row in arched_rows}  # -1 for above the row, and 1 for below
        ports = self._place_ends(far)
        self.curves = {move: self._curve(move, ports, move[::-1] in moves) for move in moves}

    def _row(self, state: str) -> int:
        return self._cells[state][0]

    def _joins_neighbours(self, move: Move) -> bool:
        (row, place), (other_row, other_place) = map(self._cells.__getitem__, move)
        return row == other_row and abs(place - other_place) == 1

    def _place_ends(self, moves: list[Move]) -> dict[tuple[Move, str], Point]:
        """Where each arrow meets the top or bottom of a state: side by side, in the order in which they fan out."""
        sides: dict[tuple[str, int], list[tuple[tuple[float, ...], Move]]] = {}
        for move in moves:
            for name, other in (move, move[::-1]):
                (x, y), (other_x, other_y) = self.centres[name], self.centres[other]
                if y == other_y:
                    side = self._arches[self._row(name)]
                    direction = np.sign(other_x - x)
                    order = (direction, -other_x, direction if move[0] < move[1] else 0)
                else:
                    side, order = int(np.sign(other_y - y)), (0, other_x, self._row(move[0]))
                sides.setdefault((name, side), []).append((order, move))
        ports = {}
        for (name, side), ends in sides.items():
            x, y = self.centres[name]
            step = min(24, (self._size[0] - 22) / max(len(ends) - 1, 1))
            for place, (_, move) in enumerate(sorted(ends)):
                ports[move, name] = (x + (place - (len(ends) - 1) / 2) * step, y + side * (self._size[1] / 2 + 1))
        return ports

    def _curve(self, move: Move, ports: Mapping[tuple[Move, str], Point], both_ways: bool) -> Array:
        """An arrow's four Bézier points."""
        tail, head = (np.array(self.centres[name]) for name in move)
        if self._joins_neighbours(move):
            way = np.sign(head[0] - tail[0])
            edge, aside = np.array([way * (self._size[0] / 2 + 1), 0]), np.array([0, -way * 8 if both_ways else 0])
            return np.linspace(tail + edge + aside, head - edge + aside, 4)
        start, end = (np.array(ports[move, name]) for name in move)
        if tail[1] != head[1]:
            # Nearly straight, but steeper at its ends, so that a long arrow does not graze the states.
            # Where one end has arches to cross, it does its travelling at the other, and crosses them squarely.
            way, rows = end - start, [self._row(name) for name in move]
            arched = [self._arches.get(row) == other - row for row, other in (rows, rows[::-1])]
            if arched[0] == arched[1]:
                pulls = [(0.16, 0.4)] * 2
            else:
                pulls = [(0.06, 0.7) if has_arches else (0.14, 0.3) for has_arches in arched]
            return np.array([start, start + way * pulls[0], end - way * pulls[1], end])
        width = end[0] - start[0]
        rise = self._arches[self._row(move[0])] * min(0.14 * abs(width), 0.5 * self._gaps[1])
        lean = 0.06 * width
        return np.array([start, start + np.array([lean, rise]), end + np.array([-lean, rise]), end])

    def arrow(self, move: Move) -> tuple[Point, list[Point]]:
        """The tip of an arrow, and its curve up to the base of the head."""
        *points, tip = self.curves[move]
        back = (points[-1] - tip) / np.linalg.norm(points[-1] - tip)
        return (tip[0], tip[1]), [(x, y) for x, y in (*points, tip + _HEAD_LENGTH * back)]

    def place_labels(self, sizes: Mapping[Move, Point]) -> dict[Move, Point]:
        """The centre of each label: on its arrow, where it is clearest of the other arrows, labels and states."""
        t = np.linspace(0, 1, 101)[:, None]
        weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
        paths = {move: weights @ curve for move, curve in self.curves.items()}
        placed: dict[Move, Array] = {}
        for move in [*sizes] * 3:  # later rounds let the first labels make room for the last
            half = np.array(sizes[move]) / 2
            candidates = paths[move][14:83]
            cost = np.abs(np.linspace(-1, 1, len(candidates)))
            if self._joins_neighbours(move):
                way = np.sign(candidates[-1, 0] - candidates[0, 0]) if move[::-1] in paths else 1
                placed[move] = paths[move][50] - [0, way * (half[1] + 3)]
                continue
            for other, path in paths.items():
                if other != move:
                    clearance = (np.abs(candidates[:, None] - path) - half).max(axis=2).min(axis=1)
                    cost += 10 * (clearance < 0.5) + np.clip(9 - clearance, 0, 9) / 2
                if other != move and other in placed:
                    apart = half + np.array(sizes[other]) / 2 + 1
                    cost += 100 * (np.abs(candidates - placed[other]) < apart).all(axis=1)
            for centre in self.centres.values():
                cost += 100 * (np.abs(candidates - centre) < half + np.array(self._size) / 2 + 4).all(axis=1)
            placed[move] = candidates[cost.argmin()]
        return {move: (x, y) for move, (x, y) in placed.items()}
