"""The errors for names and functions that cannot be resolved, each with the likeliest cause."""

from sojourn.compiler.binding.scope import IN_HORIZON, Context
from sojourn.compiler.circles import format_circle
from sojourn.compiler.declarations import Declarations
from sojourn.grammar import syntax as s
from sojourn.grammar.codes import Code
from sojourn.grammar.diagnostics import Diagnostic, Span, describe_line, error
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import did_you_mean, join_names, nearest, shorten, suggest, with_article
from sojourn.runtime.ir.curve_kinds import CURVE_SIGNATURES
from sojourn.runtime.ir.distributions import FAMILIES
from sojourn.runtime.ir.functions import FUNCTIONS

BUILT_IN = ("_stage", "_time", "_cycle_length", "_tunnel")  # the clocks, which every model can read
_VALUES = (s.Let, s.For, s.Param, s.Table, s.Track, s.Trait)
PAID_EARLIER = ("paid_last_cycle", "paid_so_far")
# All the functions that are built in.
CALLABLE = (*FUNCTIONS, *CURVE_SIGNATURES, *PAID_EARLIER, "count", "cumulative", "product", "sum", "untranslated")
NO_DEFINITION = "TreeAge's file does not define it"  # the reason that an import gives for such a variable
NOT_HERE: Code = "undefined-here"  # defined on other paths only, so it is an error only on a reachable one


def explain_unknown_name(name: s.Name, context: Context, declarations: Declarations) -> Diagnostic | None:
    """Why this name has no value here. None if its line has a syntax error, which is reported already."""
    text = name.name
    declared = declarations.all_names.get(name.root)
    if name.root in declarations.faulty_names:
        return None
    if isinstance(declared, s.Table):
        kind = "a column of a table" if "." in text else "a table"
        message = f"`{text}` is {kind}, so it needs a key."
        return error("type", message, name.span, f"Say which row to read, as in `{text}[age]`.")
    if context.within and context.within.name.name == text:
        message = f"`{text}` is defined by itself, and has no definition further out."
        return error("circular", message, name.span, f"Give `{text}` a first value at the top level.")
    if isinstance(declared, s.Let | s.For) and "." not in text:
        message = f"`{text}` has no definition on the way here"
        line = describe_line(declared.span, name.span, capital=True)
        hint = f"{line} defines it only for what lies under it. Add a `let {text} = …` at the top."
        return error(NOT_HERE, message, name.span, hint)
    if isinstance(declared, s.Payoff) and "." in text and text not in declarations.parts:
        whole, _, part = text.partition(".")
        known = [name.partition(".")[2] for name in declarations.parts if name.startswith(f"{whole}.")]
        near = nearest(part, known)
        hint = did_you_mean(f"{whole}.{near}") if near else f"A line such as `{text} = 100` pays a part."
        return error("unknown-payoff", f"`{whole}` has no part `{part}`.", name.span, hint)
    if declared and ("." not in text or text in declarations.parts):
        hints = {
            s.Payoff: "Only a measure or an outcome can read a payoff. Name the amount with `let`, and read that.",
            s.Outcome: "It is worked out after the run, so only another outcome can read it.",
            s.Measure: "Only another measure can read it.",
            **dict.fromkeys((s.State, s.Group), f"For the people in it, write `count({text})`."),
        }
        if context.scope.find(IN_HORIZON):
            hints[s.Payoff] = f"To stop on it, write `paid_last_cycle({text})` or `paid_so_far({text})`."
        hint = hints.get(type(declared), f"To go there, write `-> {text}`.")
        return error("type", f"`{text}` is {with_article(noun(declared))}, not a value.", name.span, hint)
    return error("undefined", f"`{text}` is not defined.", name.span, _hint_for_undefined(name, context, declarations))


def _hint_for_undefined(name: s.Name, context: Context, declarations: Declarations) -> str:
    """A near name, or else where this one is an argument or an index that cannot be seen from here."""
    text = name.name
    values = [other for other, line in declarations.all_names.items() if isinstance(line, _VALUES)]
    values += filter(context.scope.find, (*declarations.accounts, *declarations.outcomes))
    if context.within:  # a definition seldom means itself
        values = [other for other in values if other != context.within.name.name]
    hint = suggest(text, [*values, *context.arguments, *BUILT_IN], f"Declare it with `param {text} = …` or `let`.")
    if text.lower() in ("true", "false", "yes", "no"):
        hint = "Write 1 for true, and 0 for false."
    owners = (line for line in declarations.lines if isinstance(line, s.Let | s.Subtree))
    if context.within and (owner := next((line for line in owners if name in line.parameters), None)):
        place = describe_line(owner.span, name.span)
        hint = f"`{text}` is an argument on {place}, and only that text sees it. Pass it on to this one."
    parts = (part for _, part in declarations.subformulas)
    if reduction := next((part for part in parts if isinstance(part, s.Reduction) and part.index == name), None):
        place = f"the {reduction.function.name} on {describe_line(reduction.span, name.span)}"
        hint = f"`{text}` is the index of {place}, and only the text before its `for` sees it."
        hint += f" Pass it on: `let {context.within.name.name}({text}) = …`." if context.within else ""
    return hint


def explain_unknown_function(call: s.Call, context: Context, declarations: Declarations) -> Diagnostic | None:
    """Why this name cannot be called here. None if its line has a syntax error, which is reported already."""
    name = call.function
    declared = declarations.all_names.get(name.name)
    if name.name in declarations.faulty_names:
        return None
    if name.name == "log":
        hint = "Write `ln` for the natural logarithm (R's `log`), or `log10` for base 10 (TreeAge's and Excel's)."
        return error("ambiguous-log", "`log` is ambiguous: write `ln` or `log10`.", name.span, hint)
    if isinstance(declared, s.Table):
        hint = f"Read it with square brackets: `{name.name}[age]`."
        return error("type", f"`{name.name}` is a table, not a function.", name.span, hint)
    if isinstance(declared, s.Let) and declared.parameters and not context.scope.find(name.name):
        return explain_unknown_name(name, context, declarations)
    if declared or name.name in context.arguments:
        message = f"`{name.name}` is not a function here."
        hint = f"To multiply, write `{name.name} * (…)`."
        within = context.within if context.within and context.within.name == name else None
        outer = within.scope.parent.find(name.name) if within and within.scope and within.scope.parent else None
        if within and not outer:
            message = f"`{name.name}` cannot call itself."
            hint = (
                "Write it in closed form, as `(1 - p) ^ t`, or as a table. For what builds on the cycle before, "
                "use a state or a tracker."
            )
        elif isinstance(declared, s.Let) and not declared.parameters and not within:
            hint += f" To give it an argument, define it as `let {name.name}(t) = …`."
        return error("type", message, name.span, hint)
    if name.name in ("sum", "product"):
        sign = "+" if name.name == "sum" else "*"
        hint = f"Write `{name.name}(… for k in 1 .. 6)`, or for a few values, `a {sign} b`."
        return error("undefined", f"This `{name.name}` has no `for`.", name.span, hint)
    if name.name in FAMILIES:
        hint = f"Draw a param from it: `param x ~ {name.name}(…)`."
        return error("type", f"`{name.name}` is a distribution, not a function.", name.span, hint)
    defined = [other for other, line in declarations.all_names.items() if isinstance(line, s.Let) and line.parameters]
    known = [*FUNCTIONS, *CURVE_SIGNATURES, *PAID_EARLIER, "count", "cumulative", *defined]
    hint = suggest(name.name, known, f"Define it: `let {name.name}(x) = …`.")
    return error("undefined", f"There is no function `{name.name}`.", name.span, hint)


def explain_curve_as_number(span: Span) -> Diagnostic:
    """The error for a curve that stands where a number is needed."""
    text = shorten(span.text)
    hint = (
        f"For its share alive, write `survival({text})`, or after 5 years `survival({text}, 5)`. For a branch that "
        f"follows it, write `at curve {text}`. To scale its hazard, write `hazard_ratio({text}, 0.7)`."
    )
    return error("type", f"`{text}` is a curve, but a number is needed here.", span, hint)


def explain_untranslated(call: s.Call, declarations: Declarations) -> Diagnostic:
    """The error for `untranslated("the original", "why not")`, which an import writes for what it cannot carry over."""
    original, why = _untranslated_texts(call)
    if why == NO_DEFINITION and (lets := [let for let in declarations.file.lines(s.Let) if let.formula == call]):
        return _list_undefined([let.name for let in lets])
    for refusal in (line.size for line in declarations.file.lines(s.Cohort)):
        if isinstance(refusal, s.Call) and refusal.function == call.function:
            what, cause = _untranslated_texts(refusal)
            if not what and why and why.partition(" (at ")[0] in cause:  # it follows from that, so one error tells both
                hint = (
                    "Rebuild that part in the imported `.sjn`. Then remove this line, to see each place that is left."
                )
                return error("untranslated", f"This could not be imported: {cause}.", refusal.span, hint)
    subject = f"`{shorten(original)}`" if original else "This"
    message = f"{subject} could not be imported: {why}."
    return error("untranslated", message, call.span, "Write what it means in its place.")


def _untranslated_texts(call: s.Call) -> tuple[str, str]:
    original, why, *_ = [argument.value for argument in call.arguments if isinstance(argument, s.Text)] + ["", ""]
    return original, why


def _list_undefined(names: list[s.Name]) -> Diagnostic:
    """One error for all the variables that an import left to be filled in. It stands at the first of them."""
    listed = join_names((name.name for name in names), most=len(names))
    message = f"{len(names):,} variables are not defined: {listed}." if len(names) > 1 else f"{listed} is not defined."
    hint = "Define each at the root in TreeAge, or replace its `untranslated(…)` in the imported `.sjn`."
    return error("undefined", message, names[0].span, hint)


def explain_circle(loop: list[s.Name]) -> Diagnostic:
    """The error for definitions that each need the next. It stands at the first of them in the text."""
    first = min(range(len(loop)), key=lambda index: loop[index].span.position)
    names = [name.name for name in loop[first:] + loop[:first]]
    message = f"`{names[0]}` is defined in a circle: {format_circle(names)}."
    return error("circular", message, loop[first].span, "Give one of these a formula that does not need the rest.")
