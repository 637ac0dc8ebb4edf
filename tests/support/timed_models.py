"""Random models with `upfront`, `exit`, `moves at`, `yearly`, `horizon about` and chains of shares."""

from outline import Chain, Node, Payment, text_of
from random_models import Generator, Individual, Remembering

CYCLES = [(1, "year"), (5, "months"), (6, "months"), (20, "weeks"), (100, "days"), (2, "years")]  # soon past a year
RATES = ["", "3%", "interest", "if(_time < 1.2, 0.2, rate)", "0.1 + 0.02 * _stage"]


def timed_model(seed, kind):
    """The outline and the text of a model of this kind: `jumps`, `trackers`, `people` or `shares`."""
    generator = KINDS[kind](seed)
    return generator.model, text_of(generator.model, generator.random.shuffle)


class Timed:
    """Mixed into a generator, it adds the lines that say when a payoff is paid."""

    def __init__(self, seed):
        super().__init__(f"timed {seed}")
        for name in self.model.payoffs:
            rate, ways = self.pick(RATES), ["", " chained", " yearly", " chained yearly", " yearly chained"]
            self.model.payoffs[name] = rate and rate + self.pick(ways)

    def settings(self):
        settings, (length, unit) = super().settings(), self.pick(CYCLES)
        settings["cycle"] = (str(length), unit)
        if settings["horizon"][1] not in ("cycles", "until"):
            off = self.pick(["- 0.4", "+ 0.3", "+ 0.5", "+ p1"])
            settings["horizon"] = (f"about (cycles + extra {off}) * {length}", unit.removesuffix("s") + "s")
        return settings | ({"moves": ("at", self.pick(["start", "middle", "end", "end"]))} if self.maybe(0.9) else {})

    def chain(self, name):
        chain = super().chain(name)
        for state in chain.states.values():
            state.payments += self.events("upfront") + (self.events("exit") if state.branches else [])
        return chain

    def events(self, when, local=True):
        payoffs = [payoff for payoff in ("cost", "qaly", "events") if self.maybe(0.4)]
        return [Payment(payoff, self.amount((), local), when, self.pick(["", "", "year"])) for payoff in payoffs]


class Partitioned(Timed, Generator):
    """Its chains have shares. Some people are dead from the start."""

    def inputs(self):
        super().inputs()
        self.tunnels = self.model.coupled = False

    def chain(self, name):
        alive = f"{self.pick(['1', '(1 - p1 / 5)'])} * exp(-p0 * _time)"
        well = f"{alive} * {self.pick(['0.9 ^ _stage', 'weibull_survival(_time, 1.3, 4)', '(_stage < 2)'])}"
        shares = {"S0": (well, "exit"), "S1": (f"{alive} - {well}", ""), "Dead": ("#", "entry")}
        states = {}
        for state, (share, event) in shares.items():
            payments = [Payment("cost", self.amount(), per="year"), *self.events("upfront")]
            states[state] = Node(share=share, payments=payments + (self.events(event) if event else []))
        return Chain(name, {}, Node(target="S0"), states, {"Alive": ["S0", "S1"], "Everyone": list(states)})

    def tree(self, depth, arguments, node, shared=False):
        self.exits = [name for name in self.model.chains if name]  # only the shares may say where people start
        return super().tree(depth, arguments, node, shared)


KINDS = {
    "jumps": type("Jumps", (Timed, Generator), {}),
    "trackers": type("Trackers", (Timed, Remembering), {}),
    "people": type("People", (Timed, Individual), {}),
    "shares": Partitioned,
}
