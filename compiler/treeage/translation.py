"""A whole TreeAge model as a syntax tree."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import PurePath

from sojourn.compiler.treeage.clones import Clones
from sojourn.compiler.treeage.findings import Findings, Guess
from sojourn.compiler.treeage.inputs import Inputs, notes
from sojourn.compiler.treeage.nodes import Nodes
from sojourn.compiler.treeage.reader import Document, tidy
from sojourn.compiler.treeage.settings import Settings
from sojourn.compiler.treeage.vocabulary import Vocabulary
from sojourn.grammar import syntax as s
from sojourn.grammar.wording import plural

_MOST_ROWS_IN_PLACE = 20


@dataclass(frozen=True)
class Manner:
    """How to translate: with which guesses turned round, whether with `timing half_cycle`, and which payoff sets."""

    doubted: frozenset[Guess] = frozenset()
    halving: bool = True
    enabled_only: bool = False


@dataclass(frozen=True)
class Translation:
    file: s.File
    findings: Findings
    has_disabled_sets: bool
    individual: bool  # in TreeAge, only a microsimulation gives its results


def translate(document: Document, manner: Manner) -> Translation:
    findings, clones = Findings(manner.doubted), Clones(document)
    vocabulary = Vocabulary(document, findings)
    settings = Settings(vocabulary, enabled_only=manner.enabled_only)
    formulas = list(settings.formulas)
    for node in document.nodes:
        formulas += [node.probability] * bool(node.parent and node.parent.kind not in ("Decision", "Label"))
        formulas += [node.tunnels, *(text for payoff, text in settings.amounts(node) if payoff in settings.sets)]
        formulas += node.stop_rules.values() if node.kind == "Markov" else ()
    vocabulary.use(formulas)
    used = vocabulary.used

    chains = {clones.owner(node) for node in document.nodes if node.kind == "Markov"}
    inputs = Inputs(vocabulary, used, formulas)
    heading = settings.statements()
    nodes = Nodes(settings, clones, used, halving=manner.halving)
    if len(chains) == 1:  # then `StateProb` can mean only its states, also in the root's definitions
        nodes.chains.read_states_of(*chains)
    declared = inputs.statements()
    nodes.chains.constants = [line.names[0] for line in declared if isinstance(line, s.Param)]
    strategies = nodes.strategies()
    declared += nodes.trackers.statements()
    shared = sorted(nodes.shared, key=lambda line: isinstance(line, s.Markov))
    drawn, lines = vocabulary.draws.placed([*heading, *declared, *strategies, *shared])
    lines[len(heading) + len(declared) : len(heading) + len(declared)] = drawn

    findings.where = "the file"
    if document.strays:
        findings.lose(f"{plural(document.strays, 'node')} outside the tree, which TreeAge does not evaluate")
    if manner.enabled_only:
        findings.lose(f"the payoff sets {sorted(settings.switched_off)}, which are switched off and have faults")
    name = PurePath(document.name)
    title = s.Title(
        document.root.label or tidy(name.stem), notes=notes(f"Imported from {name.name}.", document.root.comment)
    )
    leftovers = inputs.leftovers()
    end = [s.Comment(notes=("Nothing in the tree reads these, which stand as TreeAge has them:", *leftovers))] * bool(
        leftovers
    )
    # Long tables come last, so that every other line has the same number whether or not they move to files.
    file = s.File(body=(title, *sorted(lines, key=_is_long), *end))
    return Translation(file, findings, bool(settings.switched_off), vocabulary.individual)


def _is_long(line: s.Statement) -> bool:
    return isinstance(line, s.Table) and len(line.rows) > _MOST_ROWS_IN_PLACE + 1


def with_table_files(file: s.File, stem: str) -> tuple[s.File, dict[str, str]]:
    """The model with its long tables moved out, and the text of each CSV file by its name."""
    files: dict[str, str] = {}

    def moved(line: s.Statement) -> s.Statement:
        if not isinstance(line, s.Table) or not _is_long(line):
            return line
        name = f"{stem}_{line.name.name}.csv"
        files[name] = "".join(",".join(cell.text for cell in row) + "\n" for row in line.rows)
        return replace(line, file=s.Text(name), rows=())

    return replace(file, body=tuple(map(moved, file.body))), files
