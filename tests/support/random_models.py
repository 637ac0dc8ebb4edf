"""Seeded random models that are valid by construction.

A name's letter tells what it may hold under any definition: `p`, `u` and `v` a number in [0, 1], `c` and `m` an amount.
`v` may read `_tunnel` and `count`, so only states read it. A let reads only earlier names and its own, so none is
circular.
"""

import random

from outline import Chain, Node, Outline, Payment, Table, text_of

UNITS, LOCALS, AMOUNTS = ["u0", "u1", "u2"], ["v0", "v1"], ["m0", "m1"]
FUNCTION = "blend(a, u0)"  # its second argument hides a let, from its own text alone
LETS = [*UNITS, FUNCTION, *LOCALS, *AMOUNTS]
SETTINGS = ["p0", "k", "age", "extra", "rate", "drug"]
TIMINGS = ["start", "end", "half_cycle", "simpson", "weights", "within_cycle"]
CYCLES = [(1, "year"), (1, "year"), (6, "months"), (1, "month"), (2, "weeks"), (30, "days"), (2, "years")]


def random_model(seed, *, trackers=False):
    """The model's outline, and its text."""
    generator = (Remembering if trackers else Generator)(seed)
    return generator.model, text_of(generator.model, generator.random.shuffle)


def random_individuals(seed):
    """As `random_model`, but of people who do not affect each other, and whose trackers may need simulation."""
    generator = Individual(seed)
    return generator.model, text_of(generator.model, generator.random.shuffle)


def random_moves(model, chooser, *, wild=False):
    """New values for a few params and cells. `wild` ones may make the model invalid."""
    values = {
        "p0": chooser.uniform(0.01, 0.99),
        "p1": chooser.choice([0.0, 1.0, chooser.random(), chooser.random()]),
        "p2": chooser.random(),
        "c0": chooser.uniform(1, 3000),
        "cycles": chooser.randint(2, 9),
        "depth": chooser.randint(1, 6),
        "interest": chooser.choice([0.0, chooser.uniform(0, 0.1)]),
        "worth": chooser.choice([0.0, 100.0, 1e6]),
        chooser.choice(list(model.dirichlet)): chooser.uniform(0, 0.9),
    }
    for name, table in model.tables.items():
        for column in table.uncertain:
            values[name, column, chooser.randrange(len(table.keys))] = chooser.random()
    moves = {name: value for name, value in values.items() if chooser.random() < 0.4}
    if wild:
        moves |= chooser.choice([{"stretch": chooser.uniform(1, 6)}] * 4 + [{"stretch": -1.0}, {}])
    return moves


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick, self.serial = self.random.choice, 0
        self.model = model = Outline(coupled=self.maybe(0.3))
        self.tunnels = self.maybe(0.6)
        self.inputs()
        model.lets = {name: self.definition(name, outermost=True) for name in LETS + SETTINGS[1:]}
        model.lets |= {"tag": "0", "people": self.pick(["1", "1000", "250 * (1 + p1)"])}
        model.cohort = "people"
        rates = ["", "3%", "rate", "interest", "if(_time < 2, 0.05, rate)"]
        model.payoffs = {name: self.pick(rates) for name in ("cost", "qaly", "events")}
        if model.payoffs["cost"]:
            model.payoffs["cost"] += " chained"
        model.compare = (self.pick(["cost", "cost", None]), "qaly", self.pick([1, 1, -1]), "worth")
        names = self.pick([[None], [None], [None], ["A"], ["A", "B"], [None, "A"], []])
        self.subtrees()
        if names:
            model.settings = self.settings()
            model.measures = {"ill": ("count(S1)", "count(Everyone)"), "seen": ("events * (1 + p1) + _stage", "")}
            model.measures["risk"] = ("events", "count(Alive, Dead)")
        model.chains = {name: self.chain(name) for name in names}
        self.exits = [target for name in names for target in ([name] if name else ["S0", "S1"])]
        model.subtrees["onward"] = self.tree(1, ["x"], Node(parameters=["x"], lets=self.path_lets(["x"])), True)
        for number in range(self.random.randint(1, 3)):
            root = Node(lets=self.lets(0.25, LETS + SETTINGS), payments=self.payments())
            root.lets |= {"people": "people * 2"} if self.maybe(0.1) else {}
            model.strategies[f"Plan{number}"] = root if None in names and self.maybe(0.5) else self.tree(2, [], root)
        weighted = self.maybe(0.7)
        for number in range(self.pick([0, 0, 2])):
            weight = self.pick([self.share(), "p0", "k * 2"]) * weighted
            model.subgroups[f"Group{number}"] = Node(lets=self.lets(0.25, LETS + SETTINGS), weight=weight)
        if self.maybe(0.3):
            model.scenarios["Other"] = Node(lets=self.lets(0.3, LETS + SETTINGS) | {"people": "people + 1"})

    def maybe(self, chance):
        return self.random.random() < chance

    def share(self, low=0.05, high=0.95):
        return str(round(self.random.uniform(low, high), 3))

    def label(self):
        self.serial += 1
        return f"b{self.serial}"

    def inputs(self):
        self.model.params = {
            "p0": (self.share(0.2, 0.7), self.pick(["range ±20%", "~ beta range 0.1 .. 0.8", "~ beta(sd=0.05)"])),
            "p1": (self.share(0.2, 0.7), "range 0.1 .. 0.9"),
            "p2": (self.pick(["p0 * p1", "k * p0", "1 - p1"]), ""),
            "c0": (str(self.random.randint(10, 900)), "~ gamma range ±30%"),
            "cycles": (str(self.random.randint(2, 7)), ""),
            "depth": (str(self.random.randint(1, 4)), ""),
            "interest": ("3.5%", "range 0% .. 6%"),
            "worth": (self.pick(["300", "2000"]), ""),
            "stretch": ("1", ""),
        }
        self.model.dirichlet = {name: self.random.randint(1, 20) for name in ("d0", "d1", "d2")}

        def table(keys, **switches):
            per = self.pick([1, 100, 1000])
            columns = {name: [round(float(self.share(0.05, 0.7)) * per, 3) for _ in keys] for name in ("one", "two")}
            uncertain = {self.pick(list(columns)): self.pick(["range ±20%", "~ beta range ±10%"])}
            return Table(keys, columns, per, uncertain=uncertain if self.maybe(0.5) else {}, **switches)

        self.model.tables = {
            "bands": table([(40, 41), (42, 44), (45, 49), (50, self.pick([None, 52]))], clamp=True),
            "steps": table([0, 1, 2, 4, 500]),
            "short": table([0.25, 0.5, 1, 3], clamp=True),
            "lines": table([1, 2.5, 6], interpolate=True, clamp=True),
            "drugs": table(["generic", "brand"]),
            "doses": Table(
                [(0, 1), (2, None), (0, 0), (1, 3), (4, None)],
                {"one": [0.9, 0.7, 0.5, 0.8, 0.6]},
                groups=["generic"] * 2 + ["brand"] * 3,
            ),
            "grid": Table(
                [0, 2, 0.5, 1, 4, 1, 3],
                {"one": [10, 45, 60, 25, 70, 35, 15], "two": [55, 20, 30, 65, 40, 12, 50]},
                per=100,
                interpolate=True,
                clamp=True,
                uncertain={"one": "~ beta range ±10%"},
                groups=[40, 40, 44, 44, 44, 49, 49],
            ),
        }

    # Formulas

    def condition(self, names, local):
        stage = self.random.randint(0, 4)
        forms = [f"_stage {self.pick(['<', '<=', '==', '!=', '>', '>='])} {stage}", "1 <= _stage < 3", "_time >= 0.5"]
        forms += [f"{self.pick(names)} > 0.41237", 'drug == "brand"', "mod(_stage, 2)", "not _stage or p1 > 0.51237"]
        forms += ["_tunnel == 1", "_tunnel > 2 and _stage > 2"] * (local and self.tunnels)
        return self.pick(forms)

    def unit(self, names, local=False, depth=2):
        """A formula within [0, 1]. `local` ones may read `_tunnel`, and unless it is "tunnel" also `count`."""
        names = ["p0", "p1", "p2", "d0", "k", *names, *names]
        if depth and self.maybe(0.55):
            a, b = (f"({self.unit(names[5:8], local, depth - 1)})" for _ in "ab")
            forms = [f"{a} * {b}", f"1 - {a}", f"({a} + {b}) / 2", f"min({a}, {b})", f"max({a}, {b})", f"{a} ^ 2"]
            forms += [f"if({self.condition(names, bool(local))}, {a}, {b})", f"choose(1 + mod(_stage, 2), {a}, {b})"]
            forms += [f"rate_to_prob({a}, 2)", f"expit({a} - 3 * {b})", f"prob_factor({a} / 2, 1.5)", f"abs({a} - {b})"]
            return self.pick([*forms, f"prob_to_prob({a} / 2, 0.25)"])
        forms = [*names, self.share(), self.share(), "exp(-0.2 * _time)", "if(_stage > 0, 1 / _stage, 0.5)"]
        forms += ["bands[age + _time]", "bands.two[age + _stage]", "steps[_stage, 2]", 'short[_time, "two"]']
        forms += ["lines.one[_stage / 2]", "steps[floor(_time), 1 + mod(_stage, 2)]"]
        forms += ["drugs.two[drug] * doses.one[drug, _stage]"]
        forms += ["exp(-cumulative(p1 * (1 + mod(_stage, 2)) * _cycle_length))", "product(drugs.two[d] for d in drugs)"]
        forms += ["sum(p1 ^ k / (k + _stage) for k in 1 .. 3) / 3"]
        forms += ["(lines[10 * p1] + grid.one[age + _stage, 5 * p1]) / 2"]
        forms += ["weibull_survival(_time, 1.3, 4) * (1 - grid[age, _time, 1 + mod(_stage, 2)])"]
        if local and self.tunnels:
            forms += ["1 / _tunnel", "0.8 ^ _tunnel", "steps[_tunnel]", "lines.two[_tunnel + _stage / 3]"] * 2
        if local is True and self.model.coupled:
            forms += ["count(S1) / count(Everyone)", "count(Alive, S0) / (1 + count(Everyone))"] * 4
        return self.pick(forms)

    def used(self, arguments=(), local=False):
        """A formula within [0, 1] that may read any let."""
        names = [*arguments, *arguments, *UNITS, *LOCALS * (local is True)]
        self.random.shuffle(names)
        if self.maybe(0.15):
            return f"blend({self.unit(names, local, 0)}, {self.unit(names, local, 0)})"
        return f"({self.unit(names, local, 1)})"

    def amount(self, arguments=(), local=False):
        scale = self.pick([*AMOUNTS, "c0", "1", "-20", str(self.random.randint(1, 500))])
        extra = ["_cycle_length", *["_tunnel"] * self.tunnels, *["count(S0)"] * (self.model.coupled and local is True)]
        return f"{scale} * {self.used(arguments, local)}" + (
            f" + {self.pick(extra)}" if local and self.maybe(0.3) else ""
        )

    def definition(self, name, arguments=(), outermost=False):
        again = not outermost and self.maybe(0.4)
        arguments = [argument for argument in arguments if argument not in LETS]
        if name == FUNCTION:
            return self.pick(["a * u0", "(a + u0 * u1) / 2", "if(a > 0.41237, u2, u0)", "a * (1 - u1)"])
        if name in UNITS + LOCALS:
            order = UNITS + LOCALS
            formula = self.unit([*arguments, *reversed(order[: order.index(name)])], name in LOCALS, 1)
            return (
                self.pick([f"{name} * ({formula})", f"({name} + {formula}) / 2", f"1 - {name}"]) if again else formula
            )
        if name in AMOUNTS:
            scale = self.pick(["c0", "40", *AMOUNTS[: AMOUNTS.index(name)]])
            return f"{name} + {scale}" if again else f"{scale} * (1 + {self.unit([*arguments, *UNITS], False, 1)})"
        first, second = {
            "p0": (self.share(), "p0 / 2"),
            "k": (self.share(), "k * 0.9"),
            "age": (str(self.random.randint(38, 50)), "age + 1"),
            "extra": (self.pick("012"), "extra + 1"),
            "rate": (self.pick(["0", "5%", "interest * 2"]), "rate + 1%"),
            "drug": (self.pick(['"brand"', '"generic"']), '"brand"'),
        }[name]
        return second if again else first

    def lets(self, chance, names=LETS, arguments=()):
        names = [name for name in names if name not in arguments and not (name == FUNCTION and arguments)]
        return {name: self.definition(name, arguments) for name in names if self.maybe(chance)}

    def path_lets(self, arguments=(), names=LETS + SETTINGS):
        """Where `count` is read, it must be plain which arrivals are alike: they differ in `tag` or not at all."""
        if self.model.coupled:
            return {"tag": self.pick("12")} if self.maybe(0.3) else {}
        return self.lets(0.08, names, arguments)

    def payments(self, arguments=(), local=False):
        payoffs = ["cost", "qaly", *["events"] * bool(local)]
        return [Payment(payoff, self.amount(arguments, local)) for payoff in payoffs if self.maybe(0.3)]

    # Trees

    def fork(self, node, arguments, local, child, lets):
        """Give the node its branches. `child` fills one, and `lets` makes definitions for it from these names."""
        styles = ["rest", "rest", "rest", "split", "dirichlet", "normalize", "only", "gate"] + ["rates"] * 2 * local
        style, count = self.pick(styles), self.random.randint(1, 2)
        a, b = self.used(arguments, local), self.used(arguments, local)
        chances = {
            "rest": [f"{self.share(0.1, 0.5)} * {x}" + " * stretch" * self.maybe(0.5) for x in (a, b)[:count]] + ["#"],
            "split": self.pick([[a, f"1 - {a}"], [f"{a} * {b}", f"{a} - {a} * {b}", f"1 - {a}"]]),
            "dirichlet": self.pick([["d0", "d1", "d2"], ["d0 + d1", "d2"]]),
            "normalize": [f"3 * {a}", f"0.1 + {b}", "2"][: count + 1],
            "only": [""],
            "gate": [f"(_stage > 1) * {a}", "#"],
            "rates": [f"{self.share(0.1, 3)} * {x}" for x in (a, b)[:count]] + ["#"],
        }[style]
        node.kind = style if style in ("normalize", "rates") else "chance"
        for chance in chances:
            # Explicit probabilities would no longer sum to 1 if one of them read other definitions.
            names = AMOUNTS if style in ("split", "dirichlet") else LETS + SETTINGS
            branch = Node(self.label(), chance, lets=lets(names), payments=self.payments(arguments, local))
            node.branches.append(child(branch))
        if style == "gate":
            node.branches[0].payments = [Payment("cost", "100 / (_stage - 1) + ln(_stage)")]
        return node

    def tree(self, depth, arguments, node, shared=False):
        def child(branch):
            if depth > 0 and self.maybe(0.3):
                return self.tree(depth - 1, arguments, branch, shared)
            if not shared and self.maybe(0.2):
                branch.target, branch.arguments = "onward", [self.used()]
            elif self.exits and self.maybe(0.8):
                branch.target = self.pick(self.exits)
            return branch

        if node.name and depth >= 0 and not (self.model.coupled or self.model.open) and self.maybe(0.5):
            node.kind = "options"
            for _ in range(self.random.randint(2, 3)):
                payments = [Payment("cost", f"c0 * {self.share()}"), Payment("qaly", f"{self.random.random()} + p1")]
                option = Node(self.label(), lets=self.path_lets(arguments), payments=payments)
                node.branches.append(self.tree(depth - 1, arguments, option, shared) if self.maybe(0.6) else option)
            return node
        return self.fork(node, arguments, False, child, lambda names: self.path_lets(arguments, names))

    def moves(self, node, targets, arguments=(), depth=1, subtrees=("inner", "outer")):
        def child(branch):
            if depth and self.maybe(0.2):
                return self.moves(branch, targets, arguments, depth - 1, subtrees)
            branch.target = self.pick(targets)
            if subtrees and self.maybe(0.15):
                branch.target, branch.arguments = self.pick(subtrees), [self.used(arguments, True), branch.target]
            return branch

        return self.fork(node, arguments, True, child, lambda names: self.lets(0.05, names, arguments))

    def subtrees(self):
        for name, argument, within in (("inner", "u1", ()), ("outer", "y", ("inner",))):
            node = Node(parameters=[argument, "Next"], lets=self.lets(0.1, LETS, [argument]))
            node.payments = self.payments([argument], True)
            self.model.subtrees[name] = self.moves(node, ["Next", "Next", "Dead"], [argument], 0, within)

    # Chains

    def settings(self):
        length, unit = self.pick(CYCLES)
        horizons = [("cycles + extra", "cycles"), (f"(cycles + extra) * {length}", unit.removesuffix("s") + "s")]
        horizons += [("_stage >= cycles + extra", "until"), ("_stage > 1 and age + _stage > 47 + p1", "until")]
        if self.model.coupled:
            horizons += [("_stage > 1 and count(Dead) > p1 * count(Everyone) / 1.2345 or _stage > cycles", "until")] * 3
        timing = self.pick(TIMINGS)
        weights = self.pick(["if(_stage == 0, 0.5, 1)", "u0", "1 + mod(_stage, 2)"]) * (timing == "weights")
        settings = {"horizon": self.pick(horizons), "timing": (timing, weights)}
        return settings | {"cycle": (str(length), unit)}

    def chain(self, name):
        alive = [f"S{number}" for number in range(self.random.randint(2, 4))]
        settings = self.settings() if name and self.maybe(0.6) else {}
        if settings and self.maybe(0.3):
            settings = {"timing": settings["timing"]}
        within = (self.model.settings | settings)["timing"][0] == "within_cycle"
        states = {}
        for state in [*alive, "Dead"]:
            node = Node(lets=self.lets(0.08, LETS + SETTINGS), payments=self.rewards(state in alive[:2], within))
            if self.tunnels and self.maybe(0.4):
                node.tunnels = self.pick(["1", "2", "3", "depth", "depth", "50"])
            states[state] = self.moves(node, [*alive, state, state, "Dead"]) if state in alive else node

        def begin(branch):
            branch.target = self.pick(alive[:2])
            return branch

        start = Node(target="S0")
        if self.maybe(0.5):
            start = self.fork(Node(), (), False, begin, lambda names: self.path_lets((), names))
        lets = self.lets(0.1, LETS + SETTINGS) if name else {}
        return Chain(name, settings, start, states, {"Alive": alive, "Everyone": [*alive, "Dead"]}, lets)

    def rewards(self, entered_from_trees, within):
        rewards = [Payment("cost", f"tag + {self.amount((), True)}", per=self.pick(["", "", "year", "week"]))]
        if self.maybe(0.7):
            rewards.append(Payment("qaly", self.used((), True), per=self.pick(["", "year", "month", "day"])))
        for when in ["entry", *["initial", "final"] * (not within)]:
            if self.maybe(0.3):
                local = when != "entry" or not entered_from_trees
                amount = self.amount((), local) + " + _tunnel" * (self.tunnels and self.maybe(0.3))
                rewards.append(Payment(self.pick(["cost", "qaly"]), amount, when))
        return rewards


class Remembering(Generator):
    """Adds bounded trackers, which any formula about a person may read, and to some models an inflow.

    `step`, `score` and the subtrees' argument `n` hold whole numbers that no param moves, so updates may read them.
    """

    def __init__(self, seed):
        super().__init__(f"trackers {seed}")
        model = self.model
        model.lets |= {"step": self.pick("12"), "score": f"{self.tracker()} + step", "origin": self.pick("01")}
        for node in [*model.subgroups.values(), *model.scenarios.values(), *model.strategies.values()]:
            node.lets |= {"origin": "1 - origin"} if self.maybe(0.3) else {}
        for name, node in model.subtrees.items():
            node.parameters.append("n")
            self.remember(node, ["n"], name != "onward")
        for node in model.strategies.values():
            self.remember(node, [], False)
        for chain in model.chains.values():
            self.remember(chain.start, [], False)
            for state in chain.states.values():
                self.remember(state, [], True)
                # Under a limit that is a param, `_tunnel` would bring that param into the updates.
                state.tunnels = state.tunnels.replace("depth", "2") if self.sets_from_tunnels else state.tunnels
                if model.open and self.maybe(0.4):
                    flows = ["0.25", "people * p1", "(_stage == 1) * 2", "10 * steps[_stage]"]
                    state.inflow = self.pick(flows + ["0.1 * count(Alive)"] * 2 * model.coupled)

    def inputs(self):
        super().inputs()
        self.model.open = self.maybe(0.25)
        self.sets_from_tunnels = self.tunnels and self.maybe(0.6)
        for number in range(self.random.randint(1, 3)):
            low, high = self.pick([(0, 1), (0, 1), (0, 2), (0, 4), (-2, 1), (-3, -1), (1, 3)])
            first = self.pick([str(low), str(self.random.randint(low, high)), f"{low} + origin"])
            self.model.trackers[f"t{number}"] = (first, low, high)

    def tracker(self):
        return self.pick(list(self.model.trackers))

    def condition(self, names, local):
        if self.maybe(0.6):
            return super().condition(names, local)
        name = self.tracker()
        return self.pick([name, f"{name} == 1", f"{name} < {self.tracker()}", f"_stage > {name} + 1", "score > 1"])

    def unit(self, names, local=False, depth=2):
        if self.maybe(0.75):
            return super().unit(names, local, depth)
        name = self.tracker()
        _, low, high = self.model.trackers[name]
        forms = [f"({name} - {low}) / {high - low}", f"0.7 ^ ({name} + 3)", f"expit({name} * p1)", "expit(score)"]
        forms += [f"steps[{name} + 3]", f"steps[_stage, 1 + mod({name}, 2)]", f"bands[age + _time + 2 * {name}]"]
        return self.pick([*forms, f"lines.two[{name} + 2.5]", f"({name} > {low})", f"({name} == {low}) * p0"])

    def path_lets(self, arguments=(), names=LETS + SETTINGS):
        """Newcomers must know which definitions are theirs."""
        return {} if self.model.open else super().path_lets(arguments, names)

    def settings(self):
        settings = super().settings()
        timing, weights = settings["timing"]
        return settings | {"timing": (timing, weights.replace("u0", "p0"))}

    def whole(self, name, arguments, local):
        other = self.tracker()
        forms = [f"{name} + 1"] * 4 + [f"{name} - 1", f"{name} + step", f"{name} - 2", "0", "1", "-9", "9", "score"]
        forms += [other, f"-{other}", f"{name} + {other}", f"1 - {name}", f"if({other} > 0, 0, {name} + 1)"]
        forms += [f"mod({name} + 1, 3)", f"floor({other} / 2)", *arguments * 5, *[f"{name} + {n}" for n in arguments]]
        if local and self.sets_from_tunnels:
            forms += ["_tunnel", f"{name} + (_tunnel == 2)", "2 - _tunnel", f"if(_tunnel > 1, {other}, 1)"]
        return self.pick(forms)

    def remember(self, node, arguments, local, *, redefine=True):
        """Add `set` lines to this node and all below it."""
        while self.maybe(0.35):
            name = self.tracker()
            node.sets.append((name, self.whole(name, arguments, local)))
        if self.maybe(0.08) and redefine and (local or not (self.model.coupled or self.model.open)):
            node.lets |= self.pick([{"step": "-step"}, {"score": f"score - {self.tracker()}"}])
        if node.target in self.model.subtrees:
            node.arguments.append(self.whole(self.tracker(), arguments, local))
        if "n" in arguments and self.maybe(0.3):
            node.payments = [*(p for p in node.payments if p.payoff != "cost"), Payment("cost", "n * 7 + score")]
        explicit = node.kind == "chance" and all(branch.chance != "#" for branch in node.branches)
        for branch in node.branches:
            self.remember(branch, arguments, local, redefine=not explicit)


class Individual(Remembering):
    """In half of these, updates also read the stage and params. Plain loops still give the exact answer."""

    def inputs(self):
        super().inputs()
        self.model.coupled = self.model.open = False
        self.drifts = self.maybe(0.5)

    def whole(self, name, arguments, local):
        if self.drifts and self.maybe(0.3):
            return self.pick([f"{name} + (_stage > 1)", "_stage - 2", f"{name} + depth - 2", "p1 > 0.41237"])
        return super().whole(name, arguments, local)
