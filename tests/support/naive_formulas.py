"""Formulas as the language reference defines them, one float at a time, with nothing of the product's.

Python's parser reads them: its operators bind just as Sojourn's do.
"""

import ast
import math
import operator
import re
from dataclasses import dataclass, field, replace
from functools import cache


class InvalidError(Exception):
    """The language calls this an error."""


@cache
def parse(formula):
    python = re.sub(r"([\d.]+)%", r"(\1 / 100)", formula).replace("^", "**")
    python = re.sub(r" in (\w+) \.\. (\w+)", r" in (\1, \2)", python)
    return ast.parse(re.sub(r"\bif\(", "if_(", python), mode="eval").body


def settled(x):
    """Without the rounding noise of the last digits."""
    return x if isinstance(x, str) else float(f"{x:.13g}")


ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
FUNCTIONS = {
    "min": min,
    "max": max,
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
    "floor": lambda x: math.floor(settled(x)),
    "ceil": lambda x: math.ceil(settled(x)),
    "mod": lambda a, b: a - b * math.floor(settled(a / b)),
    "expit": lambda x: 1 / (1 + math.exp(-x)),
    "rate_to_prob": lambda r, t=1: 1 - math.exp(-r * t),
    "prob_to_prob": lambda p, k: 1 - (1 - p) ** k,
    "prob_factor": lambda p, k: p * k / (1 - p + p * k),
    "discount": lambda v, r, t: v / (1 + r) ** t,
    "weibull_survival": lambda t, shape, scale: math.exp(-((t / scale) ** shape)),
}


@dataclass(frozen=True)
class Scope:
    """The definitions on the way here, outermost first, the arguments that the text being read can see, and what the
    person's trackers hold. An argument keeps its caller's scope, and so the trackers as they were at the call."""

    definitions: tuple = ()  # (name, parameters, formula, the arguments that its text can see)
    arguments: dict = field(default_factory=dict)  # name: (formula, the caller's scope)
    defining: tuple = ("", 0)  # the let being read, and its place among the definitions
    memory: tuple = ()  # (tracker, value)

    def enter(self, lets):
        added = []
        for heading, formula in lets.items():
            name, *parameters = re.findall(r"\w+", heading)
            added.append((name, parameters, formula, self.arguments))
        return Scope(self.definitions + tuple(added), self.arguments, memory=self.memory)

    def given(self, arguments):
        return Scope(self.definitions, arguments, memory=self.memory)

    def holding(self, memory):
        return replace(self, memory=tuple(memory))

    def find(self, name):
        outside = self.defining[1] if name == self.defining[0] else len(self.definitions)
        return next((place for place in reversed(range(outside)) if self.definitions[place][0] == name), None)


@dataclass(frozen=True)
class Moment:
    """All that a formula can read apart from definitions."""

    params: dict
    tables: dict
    stage: int = 0
    cycle: object = 1
    tunnel: int | None = None
    counts: dict | None = None
    groups: dict | None = None

    def read(self, formula, scope):
        try:
            return self._value(parse(formula), scope)
        except (ArithmeticError, ValueError) as fault:
            raise InvalidError(f"{formula}: {fault}") from fault

    def _value(self, node, scope):
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._name(name, (), scope)
            case ast.BinOp(left, op, right):
                return ARITHMETIC[type(op)](self._value(left, scope), self._value(right, scope))
            case ast.UnaryOp(op, operand):
                value = self._value(operand, scope)
                return -value if isinstance(op, ast.USub) else int(value == 0)
            case ast.BoolOp(op, operands):
                return int((all if isinstance(op, ast.And) else any)(self._value(x, scope) != 0 for x in operands))
            case ast.Compare(left, ops, others):
                values = [settled(self._value(x, scope)) for x in (left, *others)]
                return int(all(COMPARISONS[type(op)](values[i], values[i + 1]) for i, op in enumerate(ops)))
            case ast.Call(ast.Name("if_"), [condition, then, otherwise]):
                return self._value(then if self._value(condition, scope) != 0 else otherwise, scope)
            case ast.Call(ast.Name("choose"), [index, *arms]):
                return self._value(arms[round(self._value(index, scope)) - 1], scope)
            case ast.Call(ast.Name("count"), names):
                states = {state for name in names for state in self.groups.get(name.id, [name.id])}
                return sum(self.counts[state] for state in sorted(states))
            case ast.Call(ast.Name("cumulative"), [item]):
                return sum(replace(self, stage=stage)._value(item, scope) for stage in range(self.stage))
            case ast.Call(ast.Name(name), [ast.GeneratorExp(item, [ast.comprehension(ast.Name(index), over)])]):
                scopes = (
                    replace(scope, arguments=scope.arguments | {index: (k, scope)}) for k in self._range(over, scope)
                )
                return {"sum": sum, "product": math.prod}[name](self._value(item, inner) for inner in scopes)
            case ast.Call(ast.Name(name), arguments) if name in FUNCTIONS:
                return FUNCTIONS[name](*(self._value(x, scope) for x in arguments))
            case ast.Call(ast.Name(name), arguments):
                return self._name(name, arguments, scope)
            case ast.Subscript(ast.Attribute(ast.Name(table), column), ast.Tuple([group, key])):
                return look_up(
                    pick_group(self.tables[table], self._value(group, scope)), self._value(key, scope), column
                )
            case ast.Subscript(ast.Name(table), ast.Tuple([group, key, column])):
                rows = pick_group(self.tables[table], self._value(group, scope))
                return look_up(rows, self._value(key, scope), self._value(column, scope))
            case ast.Subscript(ast.Attribute(ast.Name(table), column), key):
                return look_up(self.tables[table], self._value(key, scope), column)
            case ast.Subscript(ast.Name(table), ast.Tuple([key, column])):
                return look_up(self.tables[table], self._value(key, scope), self._value(column, scope))
            case ast.Subscript(ast.Name(table), key):
                return look_up(self.tables[table], self._value(key, scope), 1)
        raise NotImplementedError(ast.dump(node))

    def _range(self, over, scope):
        if isinstance(over, ast.Name):
            return map(ast.Constant, self.tables[over.id].keys)
        first, last = (self._value(end, scope) for end in over.elts)
        return map(ast.Constant, range(first, last + 1))

    def _name(self, name, arguments, scope):
        if name in scope.arguments:
            return self._value(*scope.arguments[name])
        if name[0] == "_":
            time, length = float(self.stage * self.cycle), float(self.cycle)
            return {"_stage": self.stage, "_time": time, "_cycle_length": length, "_tunnel": self.tunnel}[name]
        place = scope.find(name)
        if place is None:
            return dict(scope.memory)[name] if name not in self.params else self.params[name]
        _, parameters, formula, seen = scope.definitions[place]
        given = {parameter: (argument, scope) for parameter, argument in zip(parameters, arguments, strict=True)}
        return self._value(parse(formula), Scope(scope.definitions, seen | given, (name, place), scope.memory))


def pick_group(table, group):
    """The rows that the first of two keys picks, as a table of one key. A number holds up to the next, clamped."""
    if not isinstance(group, str):
        group = max((other for other in table.groups if other <= settled(group)), default=min(table.groups))
    rows = [row for row, other in enumerate(table.groups) if other == group]
    columns = {name: [cells[row] for row in rows] for name, cells in table.columns.items()}
    return replace(table, keys=[table.keys[row] for row in rows], columns=columns, groups=[])


def look_up(table, key, column):
    cells = table.columns[column] if isinstance(column, str) else list(table.columns.values())[round(column) - 1]
    cells, key = [cell / table.per for cell in cells], settled(key)
    if isinstance(key, str):
        return cells[table.keys.index(key)]
    if isinstance(table.keys[0], tuple):
        firsts, last = [first for first, _ in table.keys], table.keys[-1][1]
        end = math.inf if last is None else last + 1
    else:
        firsts = table.keys
        end = firsts[-1] if table.interpolate else 2 * firsts[-1] - firsts[-2]
    if key < firsts[0] or key > end or (key == end and not table.interpolate):
        if not table.clamp:
            raise InvalidError(f"the key {key} is outside the table")
        return cells[0] if key < firsts[0] else cells[-1]
    row = max(row for row, first in enumerate(firsts) if first <= key)
    if not table.interpolate or row == len(firsts) - 1:
        return cells[row]
    return cells[row] + (cells[row + 1] - cells[row]) * (key - firsts[row]) / (firsts[row + 1] - firsts[row])
