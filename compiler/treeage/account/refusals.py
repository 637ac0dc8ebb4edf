"""Name the cause where a translation does not run, in place of the many errors that follow from it."""

from collections.abc import Iterator

from sojourn.compiler.binding.unknown import NO_DEFINITION
from sojourn.compiler.treeage.account import partitioned_survival
from sojourn.compiler.treeage.context import ImportContext
from sojourn.compiler.treeage.formulas.shorthands import call, notes
from sojourn.compiler.treeage.formulas.translator import GLOBAL_CALL
from sojourn.compiler.treeage.log import Cause
from sojourn.compiler.treeage.reading.reader import TrexDocument, tidy
from sojourn.grammar import syntax as s
from sojourn.grammar.wording import join_names, shorten

_GLOBAL_MATRICES = (
    "it uses TreeAge's global matrices ({}), as in `{}` at {}, and Sojourn has none. Keep what belongs to one person "
    "in a tracker, fixed values in a table, and results in payoffs"
)
_PARALLEL_TRIALS = (
    "it runs as parallel trials, in which simulated people affect each other, and Sojourn simulates each person alone. "
    "If they meet only through the states' counts, write it as a cohort that reads `count`"
)


def find_certain_causes(document: TrexDocument) -> tuple[Cause, ...]:
    """The features for which a model is refused, even where nobody reaches them."""
    node = next(filter(partitioned_survival.is_partitioned, document.nodes), None)
    return (Cause(partitioned_survival.NAME, partitioned_survival.explain_refusal(node), ()),) if node else ()


def find_causes(context: ImportContext) -> Iterator[Cause]:
    """The features that may keep this model from running. Its errors tell whether they do."""
    document, symbols = context.document, context.symbols
    if any(key.startswith("global") for key in symbols.used) and (reason := _describe_global_matrices(context)):
        yield Cause("global matrices", reason, ("global matrices",))
    symptoms = ["_parallel_trial"]  # as its keywords begin
    # In a microsimulation, only parallel trials give the states' counts, or let people enter on the way.
    if "stateprob" in symbols.used or any(node.is_entry for node in document.nodes):
        symptoms.append("not-simulated")
    if document.is_on("monteRunParallelTrials"):
        symptoms += ["global matrices", "people have no numbers", "stateprob("]
    yield Cause("parallel trials", _PARALLEL_TRIALS, tuple(symptoms))


def _describe_global_matrices(context: ImportContext) -> str:
    """The functions of global matrices that the model calls, with the first call. "" if there is none."""
    functions: dict[str, str] = {}
    examples = []
    for place, formulas in _formulas_by_place(context.document):
        for formula in formulas:
            if called := [name for name in GLOBAL_CALL.findall(formula) if name.casefold() in context.symbols.used]:
                functions |= {name.casefold(): name for name in called}
                examples.append((shorten(tidy(formula)), place))
    return _GLOBAL_MATRICES.format(join_names(functions.values()), *examples[0]) if examples else ""


def _formulas_by_place(document: TrexDocument) -> Iterator[tuple[str, list[str]]]:
    for entry in document.distributions:
        yield f"the distribution {entry.name}", [*entry.parameters().values()]
    for node in document.nodes:
        formulas = [line.formula for line in (*node.definitions, *node.updates)]
        formulas += [node.probability, *node.stop_rules.values(), *node.payoffs.values()]
        yield node.path, formulas + node.rewards


def declare_causes(context: ImportContext) -> list[s.Statement]:
    """A line that keeps the model from running, and whose error comes first."""
    context.log.place = "the whole model"
    reason = ". Also, ".join(cause.reason for cause in context.options.causes)
    return [s.Cohort(context.log.untranslated("", reason), notes=("Remove this line once that is mended.",))]


def declare_undefined(context: ImportContext) -> list[s.Statement]:
    """A line to fill in for each variable that has no definition. The checker lists them all in one error."""
    lines: list[s.Statement] = [s.Comment(notes=("The tree reads these, but TreeAge's file does not define them.",))]
    for name in context.options.undefined:
        entry = context.symbols.variables.get(name.casefold())
        placeholder = call("untranslated", s.Text(""), s.Text(NO_DEFINITION))
        lines.append(s.Let(s.Name(name), placeholder, notes=notes(tidy(entry.get("Label")) if entry else "")))
    return lines
