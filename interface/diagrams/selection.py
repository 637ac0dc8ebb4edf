"""What a user asks a diagram to show."""

from __future__ import annotations

import numbers
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sojourn.analysis.errors import CallError
from sojourn.analysis.selection import select_arms
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.graph import state_id, strategy_id
from sojourn.compiler.paths import path_to
from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import listing, suggest

FORMATS = ("svg", "png", "pdf", "dot", "mmd", "graphml")
_CHOICES = {
    "view": ("states", "tree"),
    "labels": ("formula", "value", "none"),
    "fold": ("loops", "absorbing", "both", "none"),
}


@dataclass(frozen=True)
class Root:
    """Where a drawing begins: at a strategy or state, which is a `node` of the graph, or at a whole chain.

    A branch is an edge, in the tree of the strategy `name`.
    """

    kind: str
    name: str
    chain: str | None = None
    node: Hashable = None


@dataclass(frozen=True)
class Selection:
    """None leaves the choice to the view."""

    view: str | None
    strategies: Sequence[str]
    subgroups: Sequence[str]
    chains: Sequence[str]
    labels: str | None
    stage: int | None
    fold: str | None
    root: str | None
    depth: int | None

    def __post_init__(self) -> None:
        for keyword, choices in _CHOICES.items():
            if (given := getattr(self, keyword)) is not None and given not in choices:
                raise CallError(f"`{keyword}` cannot be `{given}`.", f"Choose {listing(choices, 'or')}.")
        for keyword, number, least in (("stage", self.stage, 0), ("depth", self.depth, 1)):
            if number is not None and not (isinstance(number, numbers.Integral) and number >= least):
                raise CallError(f"`{keyword}` cannot be {number!r}.", f"Give a whole number from {least}.")
        if self.stage is not None and self.labels not in (None, "value"):
            raise CallError("A stage matters only to values.", "Leave out the stage, or ask for the labels `value`.")

    @property
    def values(self) -> bool:
        return self.labels == "value" or self.stage is not None

    def view_of(self, model: CheckedModel) -> str:
        view = self.view or ("states" if any(arm.runs for arm in model.program.arms) else "tree")
        if view == "tree" and self.fold is not None:
            raise CallError("A tree has no arrows to fold away.", "Leave out `fold`, or limit the tree's `depth`.")
        return view

    def root_in(self, model: CheckedModel) -> Root | None:
        """A state or chain goes before a strategy of the same name, which `strategy` can select."""
        if self.root is None:
            return None
        name, declarations = unicodedata.normalize("NFC", str(self.root)), model.declarations
        if name in declarations.chains:
            return Root("chain", name, name)
        states = [
            Root("state", state, chain.name, state_id(chain.name, state))
            for chain in declarations.chains.values()
            for state in chain.states
        ]
        found = [root for root in states if root.node == name] or [
            root for root in states if root.name == name and (not self.chains or root.chain in self.chains)
        ]
        if len(found) > 1:
            hint = f"Choose {listing((str(root.node) for root in found), 'or')}."
            raise CallError(f"Several chains have a state `{name}`.", hint)
        if found:
            return found[0]
        if name in declarations.strategies:
            return Root("strategy", name, node=strategy_id(name))
        if branch := self._branch(model, name):
            return branch
        known = [*declarations.strategies, *filter(None, declarations.chains), *(str(root.node) for root in states)]
        hint = suggest(name, known, f"Choose {listing(known, 'or', most=20)}.")
        raise ModelError(
            error("unknown-node", f"The model has no strategy, branch, state or chain `{name}`.", hint=hint)
        )

    def _branch(self, model: CheckedModel, path: str) -> Root | None:
        """The branch of a strategy's tree whose labels end so, as in `Surgery > Complications`."""
        arms = select_arms(model, self.strategies, self.subgroups)
        found: dict[str, Root] = {}
        for arm in (arm for arm in arms if arm.subgroup == arms[0].subgroup):
            for index, step in enumerate(arm.tree[1:], 1):
                if step.state is None and (labels := path_to(model.graph, arm, index)):
                    own = " > ".join(labels)
                    if any(
                        _plain(f"> {head} > {own}").endswith(_plain(f"> {path}")) for head in (arm.strategy, arm.label)
                    ):
                        found.setdefault(f"{arm.strategy} > {own}", Root("branch", arm.strategy, node=step.place))
        if len(found) > 1:
            raise CallError(
                f"{len(found):,} branches are labelled `{path}`.", f"Give its path: {listing(found, 'or', 3)}."
            )
        return next(iter(found.values()), None)


def _plain(path: str) -> str:
    return "".join(path.replace("›", ">").split())


def at_most_one(kind: str, names: Sequence[str]) -> None:
    if len(set(names)) > 1:
        raise CallError(f"This diagram shows the figures of one {kind}.", f"Choose {listing(names, 'or')}.")
