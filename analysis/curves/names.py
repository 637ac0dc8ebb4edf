"""Which lets may hold a curve, and which of a model's curves a user's names stand for."""

from collections.abc import Iterable, Mapping, Sequence

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, ModelError, error
from sojourn.grammar.recursion import reachable
from sojourn.grammar.wording import join_names, shorten, suggest
from sojourn.runtime.ir.curve_kinds import CURVE_MAKERS, CURVE_READINGS
from sojourn.runtime.ir.functions import FUNCTIONS
from sojourn.runtime.ir.terms import FaultTerm, Term, bottom_up


def list_curve_lets(model: CheckedModel) -> list[s.Let]:
    """The lets that may hold a curve, in the order of the text. Only binding tells whether they do."""
    lets = [line for line in model.declarations.file.walk() if isinstance(line, s.Let)] + [*model.request.overrides]
    readers: dict[str, set[str]] = {}
    for let in (let for let in lets if not _is_number(let.formula)):
        calls = [part.function for part in let.formula.walk() if isinstance(part, s.Call)]
        for name in (*s.find_names([let.formula]), *calls):
            readers.setdefault(name.name, set()).add(let.name.name)
    makers = {reader for maker in CURVE_MAKERS for reader in readers.get(maker, ())}
    names = reachable(makers, lambda name: readers.get(name, ()))
    return [let for let in lets if let.name.name in names and not let.parameters]


def _is_number(formula: s.Formula) -> bool:
    if isinstance(formula, s.Call):
        name = formula.function.name
        return name in CURVE_READINGS or (name in FUNCTIONS and name not in ("if", "choose"))
    return isinstance(formula, s.Operation | s.Reduction)


def list_own_lets(model: CheckedModel, lets: Iterable[s.Let]) -> list[str]:
    """The names of these lets, without those that a used file offers and the model does not read."""
    own = (let for let in lets if not let.span.source.included or let.name.span in model.bindings.read)
    return list(dict.fromkeys(let.name.name for let in own))


def may_have_curves(model: CheckedModel) -> bool:
    """A quick test, which spares a model without curves a second lowering."""
    return bool(model.program.curves or list_own_lets(model, list_curve_lets(model)))


def match_names(
    model: CheckedModel, wanted: Sequence[str], found: Iterable[str], broken: Mapping[str, Term]
) -> list[str]:
    """The curves that were asked for, in that order. Spaces in a curve's text do not count."""
    known = {"".join(name.split()): name for name in found}
    if unknown := [name for name in wanted if "".join(name.split()) not in known]:
        offered = dict.fromkeys([*known.values(), *(let.name.name for let in list_curve_lets(model))])
        raise ModelError(*(fault for name in unknown for fault in _explain(model, name, list(offered), broken)))
    return list(dict.fromkeys(known["".join(name.split())] for name in wanted))


def _explain(model: CheckedModel, name: str, offered: list[str], broken: Mapping[str, Term]) -> list[Diagnostic]:
    parts = bottom_up([broken[name]] if name in broken else [])
    if faults := [part.diagnostic for part in parts if isinstance(part, FaultTerm) and part.diagnostic]:
        return faults
    others = [other for other in offered if other != name]
    if not offered:
        return [no_curve_error()]
    line, message = model.declarations.all_names.get(name), f"There is no curve `{shorten(name)}`."
    hint = suggest(name, others, f"Choose {join_names(map(shorten, others), 'or')}." if others else "")
    if name in offered:
        message = f"`{name}` holds no curve in this run."
        hint = "Choose a scenario, strategy or subgroup in which it does."
    elif isinstance(line, s.Let) and line.parameters:
        message, hint = f"`{name}` is a function, and no curve.", f"Give a call of it a name: `let mine = {name}(…)`."
    elif line is not None:
        message = f"`{name}` is no curve."
    return [error("unknown-curve", message, hint=hint)]


def no_curve_error(spare: Sequence[str] = ()) -> Diagnostic:
    """The error for a model that reads no curve. It may still have `spare` ones, in used files or other scenarios."""
    hint = "Write one, as in `let os = weibull(shape=1.5, scale=2)`. A formula such as `weibull_survival` is no curve."
    if spare:
        hint = f"To see one that it does not read, name it: {join_names(spare, 'or', most=4)}."
    return error("unknown-curve", "This model has no survival curve to show.", hint=hint)
