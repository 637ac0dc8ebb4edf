"""Every lint in turn."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.compiler.graph import Graph
from sojourn.compiler.lints.conditions import warn_of_conditions
from sojourn.compiler.lints.context import LintContext
from sojourn.compiler.lints.definitions import warn_of_dirichlet_lets, warn_of_idle_measures
from sojourn.compiler.lints.discounting import warn_of_unchained_rates
from sojourn.compiler.lints.one_offs import warn_of_one_off_amounts
from sojourn.compiler.lints.options import warn_of_options
from sojourn.compiler.lints.percentages import warn_of_added_percentages
from sojourn.compiler.lints.texts import warn_of_texts
from sojourn.compiler.lints.units import warn_of_units
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics


def lint(context: LintContext, graph: Graph, scenarios: Sequence[s.Scenario], diagnostics: Diagnostics) -> None:
    warn_of_unchained_rates(context, diagnostics)
    warn_of_conditions(context, diagnostics)
    warn_of_texts(context, diagnostics)
    warn_of_units(context, diagnostics)
    warn_of_one_off_amounts(context, diagnostics)
    warn_of_added_percentages(context, diagnostics)
    warn_of_dirichlet_lets(context, scenarios, diagnostics)
    warn_of_idle_measures(context, diagnostics)
    warn_of_options(context.program, graph, diagnostics)
