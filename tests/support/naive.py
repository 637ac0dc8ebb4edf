"""A model run by plain loops, written from the language reference and sharing no code with the product."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from fractions import Fraction

from naive_formulas import InvalidError, Moment, Scope, parse

YEARS = {
    "year": Fraction(1),
    "month": Fraction(1, 12),
    "week": 7 / Fraction("365.25"),
    "day": 1 / Fraction("365.25"),
}
DELAYS = {"start": 0, "middle": Fraction(1, 2), "end": 1}


@dataclass
class Population:
    """What became of those who entered a chain together."""

    chain: str | None
    cycle: Fraction
    counts: list = field(default_factory=list)  # for each stage, the people by state
    events: list = field(default_factory=list)  # for each cycle, what was paid upfront and on moves, undiscounted
    joined: list = field(default_factory=list)  # for each cycle, the newcomers by state
    by_state: Counter = field(default_factory=Counter)  # by (state, payoff)


@dataclass
class Arm:
    in_tree: Counter
    populations: list

    def total(self, payoff):
        paid = [amount for p in self.populations for (_, name), amount in p.by_state.items() if name == payoff]
        return self.in_tree[payoff] + sum(paid)


class Naive:
    """`moved` gives new values to params by name, and to cells by (table, column, row)."""

    def __init__(self, model, scenario=None, moved=None):
        self.model, moved = model, moved or {}
        tables = {}
        for name, table in model.tables.items():
            columns = {
                column: [moved.get((name, column, row), cell / table.per) for row, cell in enumerate(cells)]
                for column, cells in table.columns.items()
            }
            tables[name] = replace(table, columns=columns, per=1)
        self.outside, top = Moment({}, tables), Scope().enter(model.lets)
        left = 1 - sum(moved.get(name, 0) for name in model.dirichlet)
        unmoved = sum(count for name, count in model.dirichlet.items() if name not in moved)
        for name, count in model.dirichlet.items():
            self.outside.params[name] = moved[name] if name in moved else left * count / unmoved
        for name, (formula, _) in model.params.items():
            self.outside.params[name] = moved[name] if name in moved else self.outside.read(formula, top)
        self.top = top.enter(model.scenarios[scenario].lets) if scenario else top

    def weight(self, subgroup):
        node = self.model.subgroups[subgroup]
        return self.outside.read(node.weight, self.top.enter(node.lets))

    def arm(self, subgroup, strategy):
        scope = self.top.enter(self.model.subgroups[subgroup].lets) if subgroup else self.top
        root = self.model.strategies[strategy]
        scope = scope.enter(root.lets)
        self.first = tuple((name, self.outside.read(x, scope)) for name, (x, _, _) in self.model.trackers.items())
        scope = scope.holding(self.first)
        return self._from(root, scope, self.outside.read(self.model.cohort, scope), root=True)

    def measure(self, formula, population, stage):
        params = self.outside.params | dict.fromkeys(self.model.payoffs, 0) | dict(population.events[stage])
        groups = self.model.chains[population.chain].groups
        moment = Moment(params, self.outside.tables, stage, population.cycle, None, population.counts[stage], groups)
        return moment.read(formula, Scope())

    # Trees

    def _from(self, node, scope, people, root=False):
        paid, ends = Counter(), []
        scope = self._walk(node, scope, people, self.outside, paid, ends, None)
        if root and not node.branches and None in self.model.chains:
            self._start(self.model.chains[None], scope, people, paid, ends)
        together = {}
        for chain, state, scope, people in ends:
            definitions = {name: formula for name, _, formula, _ in scope.definitions}
            mingle = self.model.coupled or self.model.open
            key = (chain.name, *sorted(definitions.items())) if mingle else len(together)
            together.setdefault(key, (chain, scope.given({}), Counter()))[2][state, 1, scope.memory] += people
            if not chain.states[state].share:
                self._pay_entry(chain.states[state], scope.given({}), people, self.outside, paid)
        return Arm(paid, [self._chain(*arrival) for arrival in together.values()])

    def _start(self, chain, scope, people, paid, ends):
        scope = scope.given({}).enter(chain.lets).enter(chain.start.lets)
        self._walk(chain.start, scope, people, self.outside, paid, ends, chain)

    def _walk(self, node, scope, people, moment, paid, ends, chain):
        """Pay at this node, whose lets are in `scope`, and go on. Those who jump to a state are put in `ends`.

        Gives the scope after the node's own `set` lines.
        """
        scope = self._set(node, scope, moment)
        for payment in node.payments:
            paid[payment.payoff] += people * moment.read(payment.amount, scope)
        target, caller = node.target, scope
        while target in caller.arguments:
            name, caller = caller.arguments[target]
            target = name.id
        if target in self.model.subtrees:
            subtree = self.model.subtrees[target]
            given = {name: (parse(x), scope) for name, x in zip(subtree.parameters, node.arguments, strict=True)}
            self._walk(subtree, scope.given(given).enter(subtree.lets), people, moment, paid, ends, chain)
        elif target in self.model.chains:
            self._start(self.model.chains[target], scope, people, paid, ends)
        elif target:
            ends.append((chain or self.model.chains[None], target, scope, people))
        else:
            self._branch(node, scope, people, moment, paid, ends, chain)
        return scope

    def _set(self, node, scope, moment):
        for name, formula in node.sets:
            _, low, high = self.model.trackers[name]
            value = min(max(_whole(moment.read(formula, scope), least=-math.inf), low), high)
            scope = scope.holding((dict(scope.memory) | {name: value}).items())
        return scope

    def _branch(self, node, scope, people, moment, paid, ends, chain):
        scopes = [scope.enter(branch.lets) for branch in node.branches]
        if node.kind == "options":
            worth = [self._worth(self._from(b, s, people)) for b, s in zip(node.branches, scopes, strict=True)]
            chances = [index == worth.index(max(worth)) for index in range(len(worth))]
        else:
            chances = self._chances(node, scopes, moment)
        for branch, inner, chance in zip(node.branches, scopes, chances, strict=True):
            if chance:
                self._walk(branch, inner, people * chance, moment, paid, ends, chain)

    def _worth(self, arm):
        cost, effect, sign, wtp = self.model.compare
        gain = sign * arm.total(effect)
        return gain * self.outside.read(wtp, self.top) - arm.total(cost) if cost else gain

    def _chances(self, node, scopes, moment):
        written = [branch.chance or "1" for branch in node.branches]
        chances = [0 if x == "#" else moment.read(x, scope) for x, scope in zip(written, scopes, strict=True)]
        total = sum(chances)
        if node.kind == "rates" and total:
            chances = [rate / total * (1 - math.exp(-total * moment.cycle)) for rate in chances]
        if node.kind == "normalize":
            chances = [share / total for share in chances]
        if "#" in written:
            rest = 1 - sum(chances)
            chances[written.index("#")] = rest if abs(rest) > 1e-14 else 0
        if chances and node.kind != "unchecked":
            inside = all(-1e-9 <= chance <= 1 + 1e-9 for chance in chances)
            if not inside or abs(sum(chances) - 1) > 1e-9:
                raise InvalidError(f"{chances} are not probabilities")
        return chances

    def _pay_entry(self, state, scope, people, moment, paid):
        self._pay_for("entry", state, scope.enter(state.lets), people, replace(moment, tunnel=1), paid)

    def _pay_for(self, event, state, scope, people, moment, paid):
        for payment in state.payments:
            if payment.when == event and people:
                periods = moment.cycle / YEARS[payment.per] if payment.per else 1
                paid[payment.payoff] += people * periods * moment.read(payment.amount, scope)

    # Chains

    def _chain(self, chain, scope, people):
        settings = self.model.settings | chain.settings
        length, unit = settings.get("cycle", ("1", "year"))
        cycle = Fraction(self.outside.read(length, scope)) * YEARS[unit.removesuffix("s")]
        result, stages = Population(chain.name, cycle), []
        delay = DELAYS[settings.get("moves", ("at", "start"))[1]]
        partitioned, everyone = any(state.share for state in chain.states.values()), people.total()
        if partitioned:
            people = self._shared_out(chain, scope, everyone, replace(self.outside, cycle=cycle))
        while True:
            counts = {name: sum(n for place, n in people.items() if place[0] == name) for name in chain.states}
            moment = replace(self.outside, stage=len(stages), cycle=cycle, counts=counts, groups=chain.groups)
            stages.append((moment, people))
            result.counts.append(counts)
            if self._is_over(settings["horizon"], moment, scope):
                break
            result.events.append(Counter())
            result.joined.append(Counter())
            self._pay_upfront(chain, scope, people, moment, result)
            if partitioned:
                after = self._shared_out(chain, scope, everyone, replace(moment, stage=moment.stage + 1))
                self._pay_changes(chain, scope, people, after, moment, delay, result)
                people = after
            else:
                people = self._cycle(chain, scope, people, moment, delay, result)
        self._pay_states(chain, scope, settings["timing"], stages, result)
        return result

    def _is_over(self, horizon, moment, scope):
        formula, unit = horizon
        value = moment.read(formula.removeprefix("about "), scope)
        if unit == "until":
            return value != 0
        cycles = value if unit == "cycles" else value * YEARS[unit.removesuffix("s")] / moment.cycle
        return moment.stage == _whole(math.floor(cycles + 0.5 + 1e-12) if formula.startswith("about ") else cycles, 0)

    def _record(self, state, paid, scope, moment, delay, result):
        """Enter what the people of a state paid in this cycle, `delay` cycles after its start."""
        for payoff, amount in paid.items():
            result.events[-1][payoff] += amount
            result.by_state[state, payoff] += amount * self._discount(payoff, moment, scope, delay)

    def _pay_upfront(self, chain, scope, people, moment, result):
        for (name, tunnel, memory), number in people.items():
            state, paid = chain.states[name], Counter()
            inside = scope.holding(memory).enter(state.lets)
            self._pay_for("upfront", state, inside, number, replace(moment, tunnel=tunnel), paid)
            if state.share and moment.stage == 0:
                self._pay_for("entry", state, inside, number, moment, paid)
            self._record(name, paid, scope, moment, 0, result)

    def _shared_out(self, chain, scope, everyone, moment):
        written = {name: state for name, state in chain.states.items() if state.share != "#"}
        shares = {name: moment.read(state.share, scope.enter(state.lets)) for name, state in written.items()}
        rest = 1 - sum(shares.values())
        return Counter({(name, 1, scope.memory): everyone * shares.get(name, rest) for name in chain.states})

    def _pay_changes(self, chain, scope, before, after, moment, delay, result):
        for place, number in before.items():
            state, paid = chain.states[place[0]], Counter()
            self._pay_for("exit", state, scope.enter(state.lets), number - after[place], moment, paid)
            self._pay_for("entry", state, scope.enter(state.lets), after[place] - number, moment, paid)
            self._record(place[0], paid, scope, moment, delay, result)

    def _cycle(self, chain, scope, people, moment, delay, result):
        after = Counter()
        for (name, tunnel, memory), number in people.items():
            state, paid, ends = chain.states[name], Counter(), []
            inside = self._set(state, scope.holding(memory).enter(state.lets), replace(moment, tunnel=tunnel))
            self._branch(state, inside, number, replace(moment, tunnel=tunnel), paid, ends, chain)
            for _, target, last, moving in ends if state.branches else [(chain, name, inside, number)]:
                if target == name:
                    limit = _whole(moment.read(state.tunnels, inside), least=1) if state.tunnels else math.inf
                    after[name, min(tunnel + 1, limit), last.memory] += moving
                else:
                    after[target, 1, last.memory] += moving
                    self._pay_for("exit", state, last.given({}), moving, replace(moment, tunnel=tunnel), paid)
                    self._pay_entry(chain.states[target], scope.holding(last.memory), moving, moment, paid)
            self._record(name, paid, scope, moment, delay, result)
        for name, state in chain.states.items():
            if state.inflow and (number := moment.read(state.inflow, scope.enter(state.lets))):
                after[name, 1, self.first] += number
                result.joined[-1][name] = number
        return after

    def _discount(self, payoff, moment, scope, delay=0):
        written, until = self.model.payoffs[payoff] or "0", moment.stage + delay
        formula = written.replace(" chained", "").replace(" yearly", "")

        def years(stage):
            return math.floor(stage * moment.cycle) if " yearly" in written else stage * moment.cycle

        def factor(first, last, read_at):
            return (1 + replace(moment, stage=read_at).read(formula, scope)) ** -float(years(last) - years(first))

        if " chained" in written:
            return math.prod(factor(t, min(t + 1, until), t) for t in range(math.ceil(until)))
        return factor(0, until, math.floor(until))

    def _pay_states(self, chain, scope, timing, stages, result):
        last = len(stages) - 1
        for t, (moment, people) in enumerate(stages):
            weight = moment.read(timing[1], scope) if timing[0] == "weights" else _weight(timing[0], t, last)
            if timing[0] == "within_cycle" and t < last:
                later = stages[t + 1][1]
                people = {place: (people[place] + later[place]) / 2 for place in {**people, **later}}
            end = "initial" if t == 0 else "final" if t == last else None
            for (name, tunnel, memory), number in people.items():
                state = chain.states[name]
                inside = scope.holding(memory).enter(state.lets)
                replaced = {payment.payoff for payment in state.payments if payment.when == end}
                for payment in state.payments:
                    if payment.when == end:
                        factor = 1
                    elif not payment.when and payment.payoff not in replaced and weight:
                        factor = weight
                    else:
                        continue
                    amount = replace(moment, tunnel=tunnel).read(payment.amount, inside)
                    if payment.per:
                        amount *= moment.cycle / YEARS[payment.per]
                    discount = self._discount(payment.payoff, moment, scope)
                    result.by_state[name, payment.payoff] += number * factor * amount * discount


def _whole(value, least):
    if abs(value - round(value)) > 1e-9 or round(value) < least:
        raise InvalidError(f"{value} is not a whole number from {least} on")
    return round(value)


def _weight(timing, t, last):
    if timing in ("start", "within_cycle"):
        return int(t < last)
    if timing == "end":
        return int(t > 0)
    if timing == "half_cycle":
        return 0.5 if t in (0, last) else 1
    if last == 1:
        raise InvalidError("Simpson's rule needs two cycles")
    weights = Counter()
    thirds = last - 3 * (last % 2)
    for first in range(0, thirds, 2):
        weights.update({first: 1 / 3, first + 1: 4 / 3, first + 2: 1 / 3})
    if last % 2:
        weights.update({thirds: 3 / 8, thirds + 1: 9 / 8, thirds + 2: 9 / 8, last: 3 / 8})
    return weights[t]
