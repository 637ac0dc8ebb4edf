"""The entry points of the lints, in the order in which validation calls them."""

from collections.abc import Mapping

from sojourn.compiler.lints.caps import warn_of_caps
from sojourn.compiler.lints.conditions import warn_of_conditions
from sojourn.compiler.lints.context import LintContext
from sojourn.compiler.lints.curves import warn_of_curves
from sojourn.compiler.lints.definitions import warn_of_dirichlet_lets, warn_of_unused_measures
from sojourn.compiler.lints.discounting import warn_of_unchained_rates
from sojourn.compiler.lints.one_offs import warn_of_one_off_amounts
from sojourn.compiler.lints.parts import warn_of_parts
from sojourn.compiler.lints.percentages import warn_of_added_percentages
from sojourn.compiler.lints.structure import warn_of_arms, warn_of_scopes, warn_of_sites, warn_of_weights
from sojourn.compiler.lints.texts import warn_of_text_typos
from sojourn.compiler.lints.units import warn_of_units
from sojourn.compiler.lints.unused import warn_of_unused
from sojourn.compiler.pipeline import CompiledModel
from sojourn.grammar.diagnostics import Diagnostics
from sojourn.runtime.ir.chains import ChainRun


def lint_uses(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of formulas that do not suit the place where they are used."""
    warn_of_sites(model, diagnostics)
    warn_of_caps(model, diagnostics)


def lint_structure(model: CompiledModel, diagnostics: Diagnostics) -> None:
    """Warn of strategies, weights and definitions that are valid, but likely mistakes."""
    warn_of_arms(model, diagnostics)
    warn_of_weights(model, diagnostics)
    warn_of_scopes(model, diagnostics)
    warn_of_unused(model, diagnostics)
    warn_of_parts(model.declarations, diagnostics)


def lint_formulas(model: CompiledModel, cycles: Mapping[ChainRun, int], diagnostics: Diagnostics) -> None:
    """Warn of likely mistakes in the formulas of a model without errors. `cycles` gives each run's length."""
    context = LintContext(model, cycles)
    warn_of_unchained_rates(context, diagnostics)
    warn_of_conditions(context, diagnostics)
    warn_of_text_typos(context, diagnostics)
    warn_of_units(context, diagnostics)
    warn_of_curves(context, diagnostics)
    warn_of_one_off_amounts(context, diagnostics)
    warn_of_added_percentages(context, diagnostics)
    warn_of_dirichlet_lets(context, diagnostics)
    warn_of_unused_measures(context, diagnostics)
