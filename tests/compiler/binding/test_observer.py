"""What an observer sees of a lowering, and what it can change."""

from pathlib import Path

from sojourn.compiler.binding.observer import LoweringObserver
from sojourn.compiler.lowering.arms import lower_observed
from sojourn.compiler.pipeline import compile_model, parse_model
from sojourn.compiler.request import Request
from sojourn.grammar.diagnostics import Diagnostics, Source
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.ir.printer import format_program
from sojourn.runtime.ir.term_factory import Terms

MODEL = """
payoff cost
param unused = 1
let dose = 2
let price = 10 * dose
strategy S
    "low": 0.5
        cost = price
    "high": #
        let dose = 3
        cost = price
"""


def lower(observer=None):
    diagnostics = Diagnostics()
    parsed = parse_model(Request(Source("m.sjn", MODEL), SourceProvider(Path())), diagnostics)
    compiled = compile_model(parsed, diagnostics)
    return lower_observed(parsed, compiled.graph, observer) if observer else compiled.program


def test_an_observer_without_hooks_changes_nothing():
    assert format_program(lower(LoweringObserver(Terms()))) == format_program(lower())


def test_each_use_of_a_name_is_reported_after_those_inside_it():
    seen = []

    class Listing(LoweringObserver):
        def after_definition(self, reference, term):
            seen.append((reference.name.name, term.value, reference.branch_dependent))
            return term

    lower(Listing(Terms()))
    uses = [("dose", 2, False), ("price", 20, False), ("dose", 3, True), ("price", 30, True)]
    assert seen == [*uses, ("_cycle_length", 1, False)]


def test_a_replaced_term_reaches_the_program():
    class Dosing(LoweringObserver):
        def after_definition(self, reference, term):
            return self.terms.number(7) if reference.name.name == "dose" else term

    steps = lower(Dosing(Terms())).arms[0].tree
    assert [amount.value for step in steps for _, amount in step.payoffs] == [70, 70]
