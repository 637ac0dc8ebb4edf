"""The half of `Model` that runs no analysis: what a model declares, and the copies of it under changes."""

from typing import Self

from sojourn.analysis.selection import Names
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import CheckReport, check_model
from sojourn.compiler.graph import Graph
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Diagnostic, ModelError
from sojourn.grammar.wording import plural
from sojourn.loading import Formula, apply_changes


class ModelBase:
    """A checked model, and the request that it was made from."""

    __slots__ = ("_checked", "_request")

    def __init__(self, request: Request, report: CheckReport | None = None) -> None:
        report = report or check_model(request)
        if report.model is None:
            raise ModelError(*report.diagnostics)
        self._request, self._checked = request, report.model

    @property
    def title(self) -> str | None:
        """The text of its `title` line, if it has one."""
        return self._checked.title

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """Its warnings."""
        return self._checked.diagnostics

    @property
    def graph(self) -> Graph:
        """The model as a frozen networkx `MultiDiGraph`, with its subtrees expanded."""
        return self._checked.graph

    @property
    def strategies(self) -> tuple[str, ...]:
        """The strategies' names."""
        return tuple(self._checked.declarations.strategies)

    @property
    def subgroups(self) -> tuple[str, ...]:
        """The subgroups' names."""
        return tuple(self._checked.declarations.subgroups)

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The scenarios' names."""
        return tuple(self._checked.declarations.scenarios)

    def set(self, /, **definitions: Formula) -> Self:
        """The model with these top-level params or lets replaced by numbers or formulas."""
        return type(self)(apply_changes(self._request, self._request.scenarios, definitions, None))

    def scenario(self, name: Names) -> Self:
        """The model under this scenario, under several in order, or under none."""
        return type(self)(apply_changes(self._request, name, None, None))

    def _at(self, wtp: Formula | None) -> CheckedModel:
        """The checked model at this willingness to pay, which may choose other options."""
        if wtp is None:
            return self._checked
        return type(self)(apply_changes(self._request, self._request.scenarios, None, wtp))._checked

    def __repr__(self) -> str:
        declarations = self._checked.declarations
        states = sum(len(chain.states) for chain in declarations.chains.values())
        strategies = plural(len(self.strategies), "strategy")
        counts = [strategies, plural(len(self.subgroups), "subgroup"), plural(states, "state")]
        return f"<Model {self.title or self._request.source.name!r}: {', '.join(c for c in counts if c[0] != '0')}>"
