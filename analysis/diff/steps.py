"""Go from the old version to the new one a change at a time, so that the steps add up to the whole difference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sojourn.analysis.diff.changes import Change, format_path
from sojourn.analysis.diff.intermediate import Applied, IntermediateModels
from sojourn.analysis.diff.pairs import LinePair
from sojourn.analysis.diff.version_results import ArmKey, VersionResults
from sojourn.analysis.diff.versions import ScenarioFlag, WtpFlag
from sojourn.grammar import syntax as s
from sojourn.grammar.wording import plural

# Each try compiles a model. These count tries, not seconds, so that the steps are the same on every machine.
_MAX_STRUCTURAL_STEPS = 60
_MAX_UNREAD_INPUT_STEPS = 10
_MAX_FAILED_TRIES = 80
_MAX_PARTNERS = 3
_MAX_LINES_IN_LABEL = 3


@dataclass(frozen=True)
class DiffStep:
    """Changes that are applied together, and what they do to the results."""

    label: str
    changes: Sequence[Change]
    before: VersionResults
    after: VersionResults
    merged: bool = False  # whether it holds several lines, which could not be changed one at a time

    def differences(self, arm: ArmKey) -> dict[str, float]:
        """What the step adds to each of an arm's payoffs."""
        return self.after.minus(self.before, arm)


def find_steps(models: IntermediateModels, start: VersionResults, end: VersionResults) -> list[DiffStep]:
    """Order the changes so that each leaves a valid model. `end` holds the results with all of them applied."""
    path = _StepFinder(models, start, end).find_path()
    applied = {pair for pairs, _ in path for pair in pairs}
    if rest := [pair for pair in models.changed if pair not in applied]:
        path.append((rest, end))
    elif path:
        path[-1] = path[-1][0], end
    steps, before = [], start
    for pairs, after in path:
        changes = [change for pair in pairs for change in pair.changes]
        steps.append(DiffStep(_label(pairs), changes, before, after, merged=len(pairs) > 1))
        before = after
    return steps


def _label(pairs: Sequence[LinePair]) -> str:
    if len(pairs) > _MAX_LINES_IN_LABEL:
        return f"{'the inputs' if all(map(_is_input, pairs)) else 'the structure'} ({plural(len(pairs), 'line')})"
    return " and ".join(dict.fromkeys(format_path(pair.where) for pair in pairs))


def _is_input(pair: LinePair) -> bool:
    return len(pair.where) == 1 and isinstance(pair.line, s.Param | s.Table | s.Let | ScenarioFlag | WtpFlag)


class _StepFinder:
    """A greedy search. Changes that are not valid without others wait until they are, and then share a step."""

    def __init__(self, models: IntermediateModels, start: VersionResults, end: VersionResults) -> None:
        self._models = models
        self._path: list[tuple[list[LinePair], VersionResults]] = []
        self._applied: Applied = frozenset()
        self._waiting: list[LinePair] = []
        self._failed_tries = 0
        self._shared_totals = start.totals.keys() & end.totals.keys()
        self._keep_weights_whole = _weights_sum_to_one(start) and _weights_sum_to_one(end)
        self._inseparable = _find_replaced_payoffs(models.changed)

    def find_path(self) -> list[tuple[list[LinePair], VersionResults]]:
        """The lines that each step changes, with the results after it. It leaves out those that found no step."""
        for phase in self._phases():
            # An input that comes or goes does nothing until a formula reads it, so many are not worth a step each.
            unread = [pair for pair in phase if _is_input(pair) and not (pair.old and pair.new)]
            if len(unread) > _MAX_UNREAD_INPUT_STEPS and not self._try_step(unread):
                self._waiting += unread
            for pair in [pair for pair in phase if pair not in self._applied and pair not in self._waiting]:
                if pair not in self._applied and not any(map(self._try_step, self._candidates(pair))):
                    self._waiting.append(pair)
            if self._failed_tries <= _MAX_FAILED_TRIES:
                for pair in list(self._waiting):
                    if pair not in self._applied:
                        self._try_step([pair])
        return self._path

    def _phases(self) -> list[list[LinePair]]:
        """Inputs come first, but those that are removed must wait until nothing reads them."""
        numeric = self._models.numeric_changes
        inputs = [pair for pair in self._models.changed if _is_input(pair) and pair not in numeric]
        structure = [pair for pair in self._models.changed if not _is_input(pair)]
        kept = sorted((pair for pair in inputs if pair.new), key=lambda pair: bool(pair.old))
        if len(structure) > _MAX_STRUCTURAL_STEPS:
            return [list(numeric), kept]
        structure.sort(key=lambda pair: (bool(pair.old), not pair.new))  # added, then changed, then removed
        return [list(numeric), kept, structure, [pair for pair in inputs if not pair.new]]

    def _candidates(self, pair: LinePair) -> Iterator[list[LinePair]]:
        """The change alone, then with ever more of those that wait."""
        yield [pair]
        yield from ([other, pair] for other in self._waiting[::-1][:_MAX_PARTNERS])
        siblings = [other for other in self._waiting if other.where[:-1] == pair.where[:-1]]
        if 1 < len(siblings) < len(self._waiting):
            yield [*siblings, pair]
        if len(self._waiting) > 1:
            yield [*self._waiting, pair]

    def _try_step(self, pairs: list[LinePair]) -> bool:
        """Apply these changes if that leaves a valid model, and say whether it did."""
        if any(pair in self._inseparable for pair in pairs):
            pairs = list(dict.fromkeys([*pairs, *self._inseparable]))
        applied = self._applied.union(pairs)
        if len(pairs) > 1 and self._failed_tries > _MAX_FAILED_TRIES:
            return False
        results = self._models.results(applied)
        if results is None or not self._is_comparable(results):
            self._failed_tries += 1
            return False
        self._path.append((pairs, results))
        self._applied = applied
        self._waiting = [pair for pair in self._waiting if pair not in applied]
        return True

    def _is_comparable(self, results: VersionResults) -> bool:
        if self._keep_weights_whole and not _weights_sum_to_one(results):
            return False
        return self._shared_totals <= results.totals.keys()


def _find_replaced_payoffs(changed: Sequence[LinePair]) -> list[LinePair]:
    """The lines that move the comparison to a new payoff, or off a removed one. Part of that describes no model."""
    names = {p.line.name.name for p in changed if isinstance(p.line, s.Payoff) and not (p.old and p.new)}
    compares = [line for pair in changed for line in (*pair.old, *pair.new) if isinstance(line, s.Compare)]
    names &= {name.name for line in compares for name in (line.cost, line.effect) if name}

    def is_involved(line: s.Statement) -> bool:
        match line:
            case s.Pay(payoff=name) | s.Payoff(name=name):
                return name.root in names
        return isinstance(line, s.Compare)

    return [pair for pair in changed if names and is_involved(pair.line)]


def _weights_sum_to_one(results: VersionResults) -> bool:
    """Whether the subgroups make up one population. The checker only warns if they do not."""
    return not results.weights or abs(sum(results.weights.values()) - 1) < 1e-9
