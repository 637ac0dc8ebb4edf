"""Warn of uncertainty that a model has, but that does not reach a PSA's results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.compiler.checks.explain import figure
from sojourn.compiler.lints.context import names_in
from sojourn.compiler.pipeline import Compiled
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, listing, warning
from sojourn.grammar.printer import print_formula
from sojourn.results.groups import Group
from sojourn.runtime.program import Program
from sojourn.runtime.sampling import uncertain
from sojourn.runtime.terms import CLOCKS, bits, bottom_up

_Definitions = dict[str, set[str]]  # for each name, the drawn params that it reads


def fixed_params(compiled: Compiled, subgroups: Sequence[str | None]) -> list[Diagnostic]:
    """One warning for each name whose draws `--set`, a scenario or one of these subgroups replaces by a fixed value."""
    drawn = _top_level(compiled)
    found = []
    for lets, owner in [(compiled.request.overrides, None), *((own.lines(s.Let), own) for own in compiled.scenarios)]:
        inner = _under(lets, drawn)
        who = f"The scenario `{owner.name.name}`" if owner else "`--set`"
        found += [_fixed(compiled, let, who, drawn) for let in lets if _is_fixed(let, drawn, inner)]
        drawn = inner
    fixing: dict[str, list[tuple[str, s.Let]]] = {}
    for subgroup in filter(None, subgroups):
        lets = compiled.declarations.subgroups[subgroup].lines(s.Let)
        inner = _under(lets, drawn)
        for let in (let for let in lets if _is_fixed(let, drawn, inner)):
            fixing.setdefault(let.name.name, []).append((subgroup, let))
    for own in fixing.values():
        who = f"{'Each of the subgroups' if own[1:] else 'The subgroup'} {listing(name for name, _ in own)}"
        found.append(_fixed(compiled, own[0][1], who, drawn))
    return found


def _is_fixed(let: s.Let, outer: _Definitions, inner: _Definitions) -> bool:
    return bool(outer.get(let.name.name)) and not inner[let.name.name]


def _top_level(compiled: Compiled) -> _Definitions:
    inputs, declarations = compiled.program.inputs, compiled.declarations
    drawn: _Definitions = {}
    for index in uncertain(inputs):
        param = inputs.inputs[index].param
        for name in {param, param.partition(".")[0]}:  # `table[key, column]` may read any column
            drawn.setdefault(name, set()).add(param)
    params = [
        s.Let(n, value) for line in declarations.params for n, value in zip(line.names, line.values, strict=False)
    ]
    return _under([*declarations.lets, *(let for let in params if let.name.name not in drawn)], drawn)


def _under(lets: Sequence[s.Let], outer: _Definitions) -> _Definitions:
    """The same, with these lets in force. They may read each other in any order, and their own name further out."""
    inner = dict(outer)
    readers: dict[str, list[str]] = {}
    for let in lets:
        name, read = let.name.name, names_in(let.formula)
        inner[name] = set(outer.get(name, ())) if name in read else set()
        for other in read - {name}:
            readers.setdefault(other, []).append(name)
    waiting = list(readers)
    while waiting:
        name = waiting.pop()
        for reader in readers.get(name, ()):
            if not inner.get(name, set()) <= inner[reader]:
                inner[reader] |= inner[name]
                waiting.append(reader)
    return inner


def _fixed(compiled: Compiled, let: s.Let, who: str, drawn: _Definitions) -> Diagnostic:
    name, inputs = let.name.name, compiled.program.inputs
    source = "its distribution" if name in drawn[name] else f"the draws of {listing(sorted(drawn[name]))}"
    message = (
        f"{who} fixes `{name}`, so {source} cannot move it, and the PSA shows less uncertainty than the model has."
    )
    scale = "…"
    if name in compiled.params and (base := float(inputs.base.inputs[inputs.params[name][0]][0])):
        scale = print_formula(s.Operation(("/",), (let.formula, s.Name(figure(base)))))
    mended = (
        f'--set "{name}={name} * {scale}"' if let in compiled.request.overrides else f"let {name} = {name} * {scale}"
    )
    return warning("fixed-param", message, let.name.span, f"To keep it uncertain, scale the original: `{mended}`.")


def same_totals(groups: Sequence[Group]) -> Iterator[Diagnostic]:
    """Of a PSA in which some params are drawn."""
    own = [group for group in groups if not group.pooled]
    certain = [group for group in own if _is_constant(group)]
    if not certain or certain[0].payoffs.shape[-1] < 2:
        return
    where = "" if len(certain) == len(own) else f" in {listing(str(group.subgroup) for group in certain)}"
    message = f"Every draw gives the same totals{where}, so the intervals and the shares of draws show no uncertainty."
    hint = "Look for a switch, a `let` or a factor of 0 that keeps the drawn params out of the results."
    if switches := _switches(groups[0].program):
        hint = f"If {listing(switches, 'or')} switches the distributions off, change it with `--set {switches[0]}=…`."
    yield warning("same-totals", message, hint=hint)


def _is_constant(group: Group) -> bool:
    low, high = group.payoffs.min(axis=-1), group.payoffs.max(axis=-1)
    return bool((high - low <= 1e-12 * np.abs(high)).all())


def _switches(program: Program) -> list[str]:
    """The params without a distribution that decide between formulas of drawn ones."""
    inputs = program.inputs
    drawn = sum(1 << index for index in uncertain(inputs))
    roots = [check.term for check in program.checks] + [entry.value for entry in inputs.inputs]
    found: dict[str, None] = {}
    for term in bottom_up(roots, lambda term: not term.inputs):
        is_switch = term.op in ("if", "choose") and not (term.args[0].flags & CLOCKS or term.args[0].inputs & drawn)
        if is_switch and inputs.movers_of(term.inputs) & drawn:
            found |= dict.fromkeys(inputs.inputs[index].name for index in bits(term.args[0].inputs))
    return list(found)
