"""Translate a whole TreeAge model into a syntax tree."""

from dataclasses import dataclass, replace
from pathlib import PurePath

from sojourn.compiler.treeage.account.omissions import list_omissions
from sojourn.compiler.treeage.account.refusals import (
    declare_causes,
    declare_undefined,
    find_causes,
    find_certain_causes,
)
from sojourn.compiler.treeage.context import TranslationOptions
from sojourn.compiler.treeage.formulas.shorthands import notes
from sojourn.compiler.treeage.inputs.annotations import describe_model
from sojourn.compiler.treeage.inputs.declarations import InputTranslator
from sojourn.compiler.treeage.inputs.variable_sets import VariableSets
from sojourn.compiler.treeage.log import Cause, ImportLog, Omission
from sojourn.compiler.treeage.payoffs.display import apply_display
from sojourn.compiler.treeage.payoffs.preferences import Preferences
from sojourn.compiler.treeage.reading.reader import TrexDocument, tidy
from sojourn.compiler.treeage.resolver import ModelResolver
from sojourn.compiler.treeage.tree.entry_nodes import declare_cohort
from sojourn.compiler.treeage.tree.node_lines import NodeLines
from sojourn.compiler.treeage.tree.nodes import TreeTranslator
from sojourn.grammar import syntax as s

_MAX_INLINE_ROWS = 20


@dataclass(frozen=True)
class Translation:
    """A syntax tree, with what it was made from and the log of its guesses and losses."""

    document: TrexDocument
    options: TranslationOptions
    file: s.File
    log: ImportLog
    has_disabled_sets: bool
    needs_microsimulation: bool  # in TreeAge, only a microsimulation gives its results
    causes: tuple[Cause, ...]  # what may keep it from running
    omissions: tuple[Omission, ...]


def translate(document: TrexDocument, options: TranslationOptions) -> Translation:
    """Translate a model. What has no equivalent stays as an `untranslated(...)` call, and is logged."""
    options = replace(options, causes=tuple(dict.fromkeys([*find_certain_causes(document), *options.causes])))
    resolver = ModelResolver(document, options)
    context, log = resolver.context, resolver.log
    preferences = Preferences(context)
    formulas = _collect_formulas(document, preferences)
    context.symbols.mark_used(formulas)
    variable_sets = VariableSets(context)
    if changed := variable_sets.formulas:
        formulas += changed
        context.symbols.mark_used(formulas)

    inputs = InputTranslator(context, resolver.distributions, formulas)
    node_lines = NodeLines(context, preferences)
    tree = TreeTranslator(resolver, node_lines)
    declarations = apply_display(preferences.declare(), preferences)
    if options.causes:  # a model has one `cohort` line, so this takes the place of any other refusal
        declarations = declare_causes(context) + [line for line in declarations if not isinstance(line, s.Cohort)]
    if options.undefined:
        declarations += declare_undefined(context)
    markov_nodes = {context.clones.owner(node) for node in document.nodes if node.kind == "Markov"}
    if len(markov_nodes) == 1:  # then `StateProb` can mean only its states, also in the root's definitions
        tree.markov.select_states(*markov_nodes)
    declarations += inputs.declare()
    tree.markov.stop_rules.params = [line.names[0] for line in declarations if isinstance(line, s.Param)]
    strategies = tree.translate_strategies()
    declarations += node_lines.trackers.declare()
    if not any(isinstance(line, s.Cohort) for line in declarations):
        declarations += declare_cohort(tree.markov.chains)
    blocks = [*strategies, *tree.subtrees, *tree.markov.chains, *variable_sets.declare()]
    draws, lines = resolver.draws.fill_placeholders([*declarations, *blocks])
    lines[len(declarations) : len(declarations)] = [*draws, *resolver.functions.declare([*draws, *lines])]
    lines = resolver.distributions.drop_unread(lines)
    # Long tables come last, so that every other line has the same number whether or not they move to files.
    lines.sort(key=_is_long_table)
    lines += inputs.describe_others()

    log.place = "the file"
    if options.enabled_only:
        log.record_loss(f"the payoff sets {sorted(preferences.disabled)}, which are switched off and have faults")
    path, root = PurePath(document.name), document.root
    remarks = notes(f"Imported from {path.name}.", *describe_model(document), root.comment)
    title = s.Title(root.label or tidy(path.stem), notes=remarks)
    file = s.File(body=(title, *lines))
    return Translation(
        document,
        options,
        file,
        log,
        has_disabled_sets=bool(preferences.disabled),
        needs_microsimulation=context.symbols.needs_microsimulation,
        causes=tuple(find_causes(context)),
        omissions=() if options.flipped else list_omissions(preferences),
    )


def _collect_formulas(document: TrexDocument, preferences: Preferences) -> list[str]:
    """The formulas that TreeAge evaluates directly: preferences, probabilities, payoffs, tunnels and stop rules."""
    formulas = list(preferences.formulas)
    for node in document.nodes:
        if node.parent and node.parent.kind not in ("Decision", "Label"):
            formulas.append(node.probability)
        formulas.append(node.tunnels)
        formulas += [text for number, text in preferences.amounts(node) if number in preferences.payoffs]
        if node.kind == "Markov":
            formulas += node.stop_rules.values()
    return formulas


def _is_long_table(line: s.Statement) -> bool:
    return isinstance(line, s.Table) and len(line.rows) > _MAX_INLINE_ROWS + 1


def move_tables_to_files(file: s.File, stem: str) -> tuple[s.File, dict[str, str]]:
    """The model with its long tables moved out, and the text of each CSV file by its name."""
    files: dict[str, str] = {}

    def move(line: s.Statement) -> s.Statement:
        if not isinstance(line, s.Table) or not _is_long_table(line):
            return line
        name = f"{stem}_{line.name.name}.csv"
        files[name] = "".join(",".join(cell.text for cell in row) + "\n" for row in line.rows)
        return replace(line, file=s.Text(name), rows=())

    return replace(file, body=tuple(map(move, file.body))), files
