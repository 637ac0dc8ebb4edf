"""A model as plain data, and its text. Formulas stay as text."""

from dataclasses import dataclass, field


@dataclass
class Payment:
    payoff: str
    amount: str
    when: str = ""  # upfront, entry, exit, initial or final
    per: str = ""


@dataclass
class Node:
    """`kind` says how its branches are read: chance, rates, normalize, unchecked or options."""

    name: str = ""
    chance: str = ""
    target: str = ""
    arguments: list = field(default_factory=list)
    lets: dict = field(default_factory=dict)  # a function's key is its heading, such as "f(a, b)"
    payments: list = field(default_factory=list)
    kind: str = "chance"
    branches: list = field(default_factory=list)
    parameters: list = field(default_factory=list)
    tunnels: str = ""
    weight: str = ""
    sets: list = field(default_factory=list)  # (tracker, formula), in order
    inflow: str = ""
    share: str = ""


@dataclass
class Chain:
    """A state without branches is absorbing. Among shares, only the one that takes the rest is."""

    name: str | None
    settings: dict  # cycle and horizon as (formula, unit), timing as (name, formula); the unit may be "until"
    start: Node
    states: dict
    groups: dict
    lets: dict = field(default_factory=dict)
    group_payments: dict = field(default_factory=dict)  # by group


@dataclass
class Table:
    """`keys` are numbers, names, or bands as (first, last), where an open band has no last.

    With a second key, `groups` has its name or number for each row.
    """

    keys: list
    columns: dict
    per: int = 1
    interpolate: bool = False
    clamp: bool = False
    uncertain: dict = field(default_factory=dict)
    groups: list = field(default_factory=list)


@dataclass
class Outline:
    params: dict = field(default_factory=dict)  # name: (formula, the rest of the line)
    dirichlet: dict = field(default_factory=dict)  # name: count
    lets: dict = field(default_factory=dict)
    tables: dict = field(default_factory=dict)
    payoffs: dict = field(default_factory=dict)  # name: discount rate
    compare: tuple = ()  # (cost, effect, sign, wtp), where the cost may be None
    cohort: str = "1"
    settings: dict = field(default_factory=dict)
    chains: dict = field(default_factory=dict)
    subtrees: dict = field(default_factory=dict)
    strategies: dict = field(default_factory=dict)
    subgroups: dict = field(default_factory=dict)
    scenarios: dict = field(default_factory=dict)
    measures: dict = field(default_factory=dict)  # name: (amount, over)
    trackers: dict = field(default_factory=dict)  # name: (first value's formula, low, high)
    coupled: bool = False  # whether people affect each other, through `count`
    open: bool = False  # whether people may join, through `inflow`


def text_of(model, shuffle):
    """`shuffle` reorders a list in place, where the language says that the order means nothing."""
    blocks = [[f"param {name} = {value} {rest}"] for name, (value, rest) in model.params.items()]
    counts = ", ".join(map(str, model.dirichlet.values()))
    blocks += [[f"param {', '.join(model.dirichlet)} ~ dirichlet({counts})"], [f"cohort {model.cohort}"]]
    blocks += [[line] for line in _lets(model.lets) + _settings(model.settings)]
    blocks += [[f"track {name} = {first} in {low} .. {high}"] for name, (first, low, high) in model.trackers.items()]
    blocks += [_table(name, table) for name, table in model.tables.items()]
    blocks.append([f"payoff {name}" + f" discount {rate}" * bool(rate) for name, rate in model.payoffs.items()])
    cost, effect, sign, wtp = model.compare
    if cost:
        blocks.append([f"compare {cost} per {effect}{' averted' * (sign < 0)} wtp {wtp}"])
    else:
        blocks.append([f"{'maximize' if sign > 0 else 'minimize'} {effect}"])
    blocks += [[f"measure {name} = {a}" + f" over {b}" * bool(b)] for name, (a, b) in model.measures.items()]
    for chain in model.chains.values():
        lines = _chain(chain, shuffle)
        blocks.append([f"markov {chain.name}", *_indented(lines)] if chain.name else lines)
    for name, node in model.subtrees.items():
        blocks.append(_node(f"subtree {name}({', '.join(node.parameters)})", node, shuffle))
    for word, nodes in (("strategy", model.strategies), ("subgroup", model.subgroups), ("scenario", model.scenarios)):
        blocks.append([line for name, node in nodes.items() for line in _node(f"{word} {name}", node, shuffle)])
    shuffle(blocks)
    return "".join(f"{line.rstrip()}\n" for block in blocks for line in block)


def _indented(lines):
    return [f"    {line}" for line in lines]


def _lets(lets):
    return [f"let {name} = {formula}" for name, formula in lets.items()]


def _settings(settings):
    return [
        f"horizon until {first}" if second == "until" else f"{word} {first} {second}"
        for word, (first, second) in settings.items()
    ]


def _table(name, table):
    heading = f"table {name}" + f" per {table.per}" * (table.per != 1)
    heading += " key group, key" * bool(table.groups)
    lines = ["key " + "group " * bool(table.groups) + " ".join(table.columns)]
    for row, key in enumerate(table.keys):
        if isinstance(key, tuple):
            key = f"{key[0]}+" if key[1] is None else f"{key[0]}-{key[1]}"
        lines.append(
            " ".join(map(str, [key, *table.groups[row : row + 1], *(cells[row] for cells in table.columns.values())]))
        )
    uncertain = [f"param {name}.{column} {rest}" for column, rest in table.uncertain.items()]
    return [heading + " interpolate" * table.interpolate + " clamp" * table.clamp, *_indented(lines), *uncertain]


def _chain(chain, shuffle):
    lines = _lets(chain.lets) + _settings(chain.settings)
    for name, members in chain.groups.items():
        lines += _node(
            f"group {name} = {', '.join(members)}", Node(payments=chain.group_payments.get(name, [])), shuffle
        )
    if not any(state.share for state in chain.states.values()):
        lines += _node(f"start {chain.start.target}", chain.start, shuffle)
    for name, state in chain.states.items():
        lines += _node(f"state {name}" + " absorbing" * _is_absorbing(state), state, shuffle)
    return lines


def _is_absorbing(state):
    return state.share == "#" if state.share else not state.branches


def _node(heading, node, shuffle):
    parts = [[line] for line in _lets(node.lets)]
    parts += [[f"{p.when} {p.payoff} = {p.amount}".lstrip() + f" per {p.per}" * bool(p.per)] for p in node.payments]
    settings = {"tunnels": node.tunnels, "weight": node.weight, "inflow": node.inflow, "share": node.share}
    parts += [[f"{word} {value}"] for word, value in settings.items() if value]
    parts += [[f"branches {node.kind}"]] * (node.kind in ("normalize", "unchecked"))
    parts += [_node(_branch(branch, node.kind), branch, shuffle) for branch in node.branches]
    parts += [None] * len(node.sets)
    shuffle(parts)
    sets = iter(node.sets)  # they may stand anywhere, but keep their order
    parts = [part or ["set {} = {}".format(*next(sets))] for part in parts]
    return [heading, *_indented(line for part in parts for line in part)]


def _branch(branch, kind):
    if kind == "options":
        return f"option {branch.name}"
    arguments = f"({', '.join(branch.arguments)})" * bool(branch.arguments)
    name = f"-> {branch.target}{arguments}" if branch.target else branch.name
    if not branch.chance:
        return name if branch.target else f"{name}:"
    return f"{name} at rate {branch.chance}" if kind == "rates" and branch.chance != "#" else f"{name}: {branch.chance}"
