"""Which states are death, and which payoffs are in QALYs or in money: as the user says, or else inferred."""

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.analysis.errors import CallError
from sojourn.analysis.selection import Names, list_names, select_names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.lints import words
from sojourn.compiler.lints.words import has_word
from sojourn.grammar.diagnostics import NameKind
from sojourn.grammar.wording import join_names
from sojourn.runtime.ir.chains import Chain, State
from sojourn.runtime.ir.program import Program


@dataclass(frozen=True)
class Roles:
    """The names that the user gives. None asks for them to be inferred, and `"none"` says that there are none."""

    dead: Names = None
    qaly: Names = None
    cost: Names = None


@dataclass(frozen=True)
class ResolvedRoles:
    """The roles that the tests work with. Payoffs are given by their indices."""

    dead: tuple[str, ...]
    costs: tuple[int, ...]
    qalys: tuple[int, ...]
    effects: tuple[int, ...]  # the payoffs that only the living earn, the QALYs among them
    inferred: tuple[str, ...]  # a sentence for each role that the user did not give

    def dead_states(self, chain: Chain) -> list[int]:
        """The indices of a chain's states of death."""
        return [index for index, state in enumerate(chain.states) if state.name in self.dead]


def resolve_roles(model: CheckedModel, roles: Roles) -> ResolvedRoles:
    """Validate the roles that are given, and infer the others from names, labels and the model's structure."""
    payoffs, comparison = model.program.payoffs, model.program.comparison
    names, texts = [p.name for p in payoffs], [(p.name, p.label) for p in payoffs]
    cost, effect = (comparison.cost, comparison.effect) if comparison else (None, None)
    inferred = []

    costs = _validate_names("payoff", "--cost", roles.cost, names)
    if costs is None:
        costs = [name for i, name in enumerate(names) if i == cost or has_word(words.MONEY, *texts[i])]
        inferred.append(_describe_inference(costs, "in money", "payoff", "--cost"))

    gains = [i for i, name in enumerate(names) if name not in costs and not has_word(words.LOSS, *texts[i])]
    qalys = _validate_names("payoff", "--qaly", roles.qaly, names)
    if qalys is None:
        yearly = [i for i in gains if not has_word(words.OTHER_UNIT, *texts[i])]
        yearly = [i for i in yearly if not (comparison and i == effect and comparison.sign < 0)]
        qalys = [names[i] for i in yearly if has_word(words.QALY, *texts[i])]
        qalys = qalys or [names[i] for i in yearly if i == effect and all(has_word(words.EFFECT, t) for t in texts[i])]
        inferred.append(_describe_inference(qalys, "in QALYs", "payoff", "--qaly"))
    other_effects = [i for i in gains if i == effect or has_word(words.LIFE_YEARS, *texts[i])]
    effects = tuple(sorted({*map(names.index, qalys), *other_effects}))

    states = [name for chain in model.declarations.chains.values() for name in chain.states]
    dead = _validate_names("state", "--dead", roles.dead, states)
    if dead is None:
        dead = _find_dead_by_name(model) or _find_dead_by_structure(model.program, effects)
        if states:
            inferred.append(_describe_inference(dead, "death", "state", "--dead"))
    cost_indices, qaly_indices = tuple(map(names.index, costs)), tuple(map(names.index, qalys))
    return ResolvedRoles(tuple(dead), cost_indices, qaly_indices, effects, tuple(inferred))


def is_absorbing(state: State, index: int) -> bool:
    """Whether every move out of the state, which has this index, leads back to it."""
    return all(target == index for target, _ in state.moves)


def _find_dead_by_name(model: CheckedModel) -> list[str]:
    states = [entry for chain in model.declarations.chains.values() for entry in chain.states.items()]
    texts = [(name, text) for name, state in states for text in (name, state.label) if has_word(words.DEATH, text)]
    return list(dict.fromkeys(name for name, text in texts if not has_word(words.NOT_DEATH, text)))


def _find_dead_by_structure(program: Program, effects: Sequence[int]) -> list[str]:
    """The absorbing states that are called `D`, or that earn no effect where other states do."""
    is_dead: dict[str, bool] = {}
    for chain in dict.fromkeys(run.chain for arm in program.arms for run in arm.runs):
        amounts = [[r.amount for r in state.rewards if r.payoff in effects and r.recurs] for state in chain.states]
        earns = [any(not amount.equals(0) for amount in by_state) for by_state in amounts]
        for index, state in enumerate(chain.states):
            looks_dead = state.name == "D" or (any(earns) and not earns[index])
            is_dead[state.name] = is_dead.get(state.name, True) and looks_dead and is_absorbing(state, index)
    return [name for name in is_dead if is_dead[name]]


def _describe_inference(names: list[str], role: str, kind: str, flag: str) -> str:
    verb = "are" if len(names) > 1 else "is"
    subject = join_names(names, most=20) if names else f"No {kind}"
    return f"{subject} {verb} taken to be {role}. Correct that with `{flag} {kind.upper()}`."


def _validate_names(kind: NameKind, flag: str, given: Names, known: list[str]) -> list[str] | None:
    if given is None:
        return None
    names = list_names(given)
    if "none" in names and "none" not in known:
        if set(names) != {"none"}:
            raise CallError(f"`{flag} none` cannot go with a name.", "Give either `none` or the names.")
        return []
    return select_names(kind, names, known) if names else []
