"""Which states are death, and which payoffs are in QALYs or in money: as given, or else inferred."""

from __future__ import annotations

from dataclasses import dataclass

from sojourn.analysis.errors import CallError
from sojourn.analysis.selection import Names, select_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lints import words
from sojourn.compiler.lints.words import says
from sojourn.grammar.diagnostics import NameKind
from sojourn.grammar.wording import listing
from sojourn.runtime.ir.program import Chain, State


@dataclass(frozen=True)
class Roles:
    """None is inferred, and `none` says that the model has no such state or payoff."""

    dead: Names = None
    qaly: Names = None
    cost: Names = None


class ResolvedRoles:
    """The roles, settled. `effects` are the payoffs that only the living earn, the `qalys` among them."""

    def __init__(self, model: CheckedModel, roles: Roles) -> None:
        self._model, self.inferred = model, list[str]()
        payoffs, comparison = model.program.payoffs, model.program.comparison
        names, texts = [p.name for p in payoffs], [(p.name, p.label) for p in payoffs]
        priced, effect = (comparison.cost, comparison.effect) if comparison else (None, None)

        costs = _given("payoff", "--cost", roles.cost, names)
        if costs is None:
            costs = [own[0] for i, own in enumerate(texts) if i == priced or says(words.MONEY, *own)]
            self._say(costs, "in money", "payoff", "--cost")
        self.costs = [names.index(name) for name in costs]

        gains = [i for i, own in enumerate(texts) if i not in self.costs and not says(words.LOSS, *own)]
        qalys = _given("payoff", "--qaly", roles.qaly, names)
        if qalys is None:
            yearly = [i for i in gains if not says(words.OTHER_UNIT, *texts[i])]
            yearly = [i for i in yearly if not (comparison and i == effect and comparison.sign < 0)]
            qalys = [names[i] for i in yearly if says(words.QALY, *texts[i])]
            qalys = qalys or [names[i] for i in yearly if i == effect and all(says(words.EFFECT, t) for t in texts[i])]
            self._say(qalys, "in QALYs", "payoff", "--qaly")
        self.qalys = [names.index(name) for name in qalys]
        others = [i for i in gains if i == effect or says(words.LIFE_YEARS, *texts[i])]
        self.effects = sorted({*self.qalys, *others})

        states = [name for chain in model.declarations.chains.values() for name in chain.states]
        dead = _given("state", "--dead", roles.dead, states)
        if dead is None:
            dead = self._named_dead() or self._idle()
            if states:
                self._say(dead, "death", "state", "--dead")
        self.dead = dead

    def dead_in(self, chain: Chain) -> list[int]:
        return [index for index, state in enumerate(chain.states) if state.name in self.dead]

    def _named_dead(self) -> list[str]:
        found = [
            name
            for chain in self._model.declarations.chains.values()
            for name, state in chain.states.items()
            if any(says(words.DEATH, text) and not says(words.NOT_DEATH, text) for text in (name, state.label))
        ]
        return list(dict.fromkeys(found))

    def _idle(self) -> list[str]:
        """Without a telling name: the states that nobody leaves, if they are called `D` or alone earn no effect."""
        ends: dict[str, bool] = {}
        for chain in dict.fromkeys(run.chain for arm in self._model.program.arms for run in arm.runs):
            earning = [
                any(r.payoff in self.effects and not r.when and not r.amount.equals(0) for r in state.rewards)
                for state in chain.states
            ]
            for index, state in enumerate(chain.states):
                idle = state.name == "D" or (any(earning) and not earning[index])
                ends[state.name] = ends.get(state.name, True) and idle and keeps_everyone(state, index)
        return [name for name, is_end in ends.items() if is_end]

    def _say(self, names: list[str], role: str, kind: str, flag: str) -> None:
        context = f"{listing(names, most=20)} {'are' if len(names) > 1 else 'is'}" if names else f"No {kind} is"
        self.inferred.append(f"{context} taken to be {role}. Correct that with `{flag} {kind.upper()}`.")


def keeps_everyone(state: State, index: int) -> bool:
    return all(target == index for target, _ in state.moves)


def _given(kind: NameKind, flag: str, given: Names, known: list[str]) -> list[str] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str) else list(given)
    if "none" in names and "none" not in known:
        if set(names) != {"none"}:
            raise CallError(f"`{flag} none` cannot go with a name.", "Give either `none` or the names.")
        return []
    return select_names(kind, names, known) if names else []
