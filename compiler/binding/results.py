"""Bind `X of STRATEGY`: a total or an outcome of another strategy."""

from sojourn.compiler.binding.lookups import Lookups
from sojourn.compiler.binding.scope import Context, Definition
from sojourn.compiler.binding.unknown import explain_unknown_name
from sojourn.compiler.declarations import Declarations, list_members
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, error
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, suggest, with_article
from sojourn.runtime.ir.terms import ResultTerm, Term


def bind_of(formula: s.Of, found: Definition | None, context: Context, lookups: Lookups) -> Term:
    """The term of `X of STRATEGY`, where `X` has the definition `found`."""
    declarations, terms = lookups.declarations, lookups.terms
    subject, strategy = formula.subject.name, formula.strategy.name
    if subject in context.arguments or not (found and isinstance(found.term, ResultTerm)):
        return terms.fault(_explain_subject(formula, context, declarations))
    if strategy not in declarations.strategies:
        return terms.fault(_explain_strategy(formula.strategy, declarations))
    return terms.intern(ResultTerm, (), subject, strategy)


def _explain_subject(formula: s.Of, context: Context, declarations: Declarations) -> Diagnostic | None:
    name = formula.subject.name
    if name in declarations.faulty_names:
        return None
    if name in context.arguments:
        kind, hint = "an argument", f"Pass `… of {formula.strategy.name}` as another argument."
    elif name in declarations.accounts or name in declarations.outcomes:
        hint = "A strategy's totals are known only after the run. Write this on an `outcome` line."
        return error("misplaced", "`of` has a meaning only in an outcome.", formula.span, hint)
    elif declared := declarations.all_names.get(name):
        kind = with_article(noun(declared))
        hint = "Write a payoff or an outcome before `of`."
        if isinstance(declared, s.Let):
            hint = f"Add a line such as `outcome own_{name} = {name}`, and write that name before `of`."
        elif isinstance(declared, s.Param):
            hint = "A param has one value for the whole model. Leave out `of` and the strategy."
    else:
        return explain_unknown_name(formula.subject, context, declarations)
    return error("type", f"`of` takes a payoff or an outcome, but `{name}` is {kind}.", formula.subject.span, hint)


def _explain_strategy(name: s.Name, declarations: Declarations) -> Diagnostic:
    known = declarations.strategies
    if members := list_members(name.name, known):
        message = f"`{name.name}` is a family of strategies, and `of` takes one strategy."
        return error("unknown-strategy", message, name.span, f"Choose {join_names(members, 'or', most=4)}.")
    hint = suggest(name.name, known, f"Choose {join_names(known, 'or')}.")
    if name.name in declarations.subgroups:
        hint = "It is a subgroup. An outcome reads the strategies of its own subgroup only."
    return error("unknown-strategy", f"There is no strategy `{name.name}`.", name.span, hint)
