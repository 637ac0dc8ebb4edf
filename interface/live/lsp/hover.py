"""Hover and go-to-definition: what a name is, where it is defined, and its value in each arm."""

import re
from collections.abc import Mapping
from dataclasses import replace

from lsprotocol import types

from sojourn.analysis.cea.quantities import quantity_labels
from sojourn.analysis.selection import select_members
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.families import families_of
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.grammar.files import identify_file
from sojourn.grammar.model_printer import print_line
from sojourn.grammar.statements import KEYWORD_DESCRIPTIONS, noun
from sojourn.grammar.wording import join_names, shorten
from sojourn.live.glossary import GLOSSARY
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.probe import ValueProbe
from sojourn.live.lsp.results import describe_result
from sojourn.live.lsp.series import format_value
from sojourn.live.lsp.symbols import BUILT_IN_NAMESPACES, Mention, extent
from sojourn.live.lsp.values import describe_by_arm
from sojourn.live.lsp.words import keyword_at

_MAX_DEFINITIONS = 6
_VALUED_LINES = (s.Let, s.For, s.Param, s.Track, s.Trait, s.Table, s.Measure)
_VALUED_NAMESPACES = ("name", "column", "argument", "function", "clock", "rest")


def build_hover(document: Document, offset: int) -> types.Hover | None:
    """The Markdown for the name or keyword at this offset, if there is anything to say."""
    if mention := document.mention_at(offset):
        span, blocks = mention.span, _describe_mention(document, mention)
    elif keyword := keyword_at(document, offset):
        span, blocks = keyword, [f"keyword `{keyword.text}`", KEYWORD_DESCRIPTIONS[keyword.text]]
    else:
        return None
    text = "\n\n".join(block for block in blocks if block)
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text), document.range(span)) if text else None


def find_definitions(document: Document, offset: int) -> list[Span]:
    """The places that can define the name at this offset, or the start of the file that a `use` line names there."""
    mention = document.mention_at(offset)
    if mention is None:
        uses = (use for use in document.file.lines(s.Use) if use.span.start <= offset <= use.span.end)
        named = {identify_file(document.request.sources.resolve(use.file)) for use in uses}
        return [Span(source, 0, 0) for source, identity in document.model.identities.items() if identity in named]
    several = len(document.symbols.declarations(mention)) > 1
    probe = _probe(document, mention) if several and not mention.declares else None
    definitions = _applicable_definitions(document, mention, probe)
    if not definitions and mention.key.namespace == "column":
        return [line.name.span for line in document.model.whole.lines(s.Table) if line.name.name == mention.key.owner]
    return [other.span for other in definitions]


def _applicable_definitions(document: Document, mention: Mention, probe: ValueProbe | None) -> list[Mention]:
    """The definitions that the binder took there, and the scenarios' that would replace them. Without a probe, all."""
    declarations = document.symbols.declarations(mention)
    taken = [other for other in declarations if probe and other.span in probe.definitions]
    if not taken or mention.declares:
        return declarations
    top = [other for other in declarations if _is_top_level(document, other)]
    scenarios = {let.span for line in document.model.whole.lines(s.Scenario) for let in line.body}
    replaced = any(other in top for other in taken)
    return [other for other in declarations if other in taken or (replaced and other.line.span in scenarios)]


def _is_top_level(document: Document, mention: Mention) -> bool:
    return any(line is mention.line for line in document.model.whole.body)


def _has_value(document: Document, mention: Mention) -> bool:
    if mention.formula is None or mention.key.namespace not in _VALUED_NAMESPACES:
        return False
    if isinstance(mention.line, s.For | s.Where):  # they are worked out before any arm
        return False
    if mention.declares:
        return isinstance(mention.line, s.Let | s.Param | s.Track | s.Trait)
    declarations = document.symbols.declarations(mention)
    return mention.key.namespace != "name" or any(isinstance(other.line, _VALUED_LINES) for other in declarations)


def _probe(document: Document, mention: Mention) -> ValueProbe | None:
    """Lower the model again to observe this mention's value, in its scenario if it stands in one."""
    if mention.formula is None or not _has_value(document, mention):
        return None
    owner = _enclosing_section(document, mention)
    scenario = owner.name.name if isinstance(owner, s.Scenario) else None
    if scenario and document.report.model:  # of a family, the first member
        scenario = select_members("scenario", scenario, families_of(document.report.model.declarations.scenarios))[0]
    report = check_model(replace(document.request, scenarios=(scenario,))) if scenario else document.report
    if report.model is None:
        return None
    name = mention.key.name if mention.declares and _is_top_level(document, mention) else None
    return ValueProbe(report.model, mention.formula.span, name)


def _describe_mention(document: Document, mention: Mention) -> list[str]:
    namespace, name, owner = mention.key
    if result := _describe_result(document, mention):
        return result
    probe = _probe(document, mention)
    if namespace == "rest":
        blocks = ["`#` is the rest: 1 minus the others."]
    elif namespace in BUILT_IN_NAMESPACES:
        entry = GLOSSARY[namespace].get(name)
        if entry is None:
            return []
        title = f"{'built-in' if namespace == 'clock' else namespace} `{name}`"
        blocks = [title, _code_block(entry.signatures), entry.description]
    else:
        declarations = _applicable_definitions(document, mention, probe)
        if namespace == "column":
            blocks = [f"column `{name}` of the table `{owner}`"]
            params = document.model.whole.lines(s.Param)
            blocks += [_code_block([_source_text(line)]) for line in params if s.Name(f"{owner}.{name}") in line.names]
        elif not declarations:
            return []
        else:
            blocks = _describe_declaration(document, mention, declarations)
        model = probe.model if probe else document.report.model  # in a scenario, that scenario's
        model = model if any(isinstance(other.line, s.Param) for other in declarations) else None
        blocks += [_describe_param(model, name)] if model else []
        blocks += _describe_members(document.report.model, mention) if document.report.model else []
    if probe:
        blocks += _describe_values(mention, probe)
    elif _has_value(document, mention):
        blocks.append("No values while the model has errors.")
    return blocks


def _describe_result(document: Document, mention: Mention) -> list[str]:
    """An outcome, or a total that an outcome reads, with its value for each strategy. Nothing for any other name."""
    model, (namespace, name, owner) = document.report.model, mention.key
    if not (model and isinstance(mention.line, s.Outcome) and namespace in ("name", "part")):
        return []
    name = f"{owner}.{name}" if namespace == "part" else name
    if name not in quantity_labels(model.program):
        return []
    declarations = document.symbols.declarations(mention)  # the part `other` has none
    heading = _describe_declaration(document, mention, declarations) if declarations else [f"part `{name}`"]
    return [*heading, describe_result(model, name)]


def _describe_values(mention: Mention, probe: ValueProbe) -> list[str]:
    lines, scenario = describe_by_arm(probe), ", ".join(probe.model.request.scenarios)
    blocks = [f"With the scenario `{scenario}`."] if scenario else []
    if not lines:
        return [*blocks, "Nothing reads it here." if scenario else "Nothing reads it here in the base case."]
    if mention.formula and not isinstance(mention.formula, s.Name | s.Rest):
        blocks.append(f"`{mention.formula.span.text}`:")
    elif mention.declares:
        blocks.append("Wherever it is read:" if probe.name else "Where this definition applies:")
    return [*blocks, "\n".join(lines), "Only some members of each large family were tried." if probe.is_sample else ""]


def _describe_declaration(document: Document, mention: Mention, declarations: list[Mention]) -> list[str]:
    first = mention if mention.declares else declarations[0]
    line, namespace = first.line, first.key.namespace
    kind = namespace if namespace in ("argument", "option", "part") else noun(line)
    kind = "function" if isinstance(line, s.Let) and line.parameters and namespace == "name" else kind
    label = line.description if isinstance(line, s.Param) else getattr(line, "label", None)
    described = f": {_escape_markdown(label)}" if label and namespace not in ("argument", "option") else ""
    shown = [
        f"{_source_text(other.line)}  // {describe_line(other.span, mention.span)}{_describe_section(document, other)}"
        for other in declarations[:_MAX_DEFINITIONS]
    ]
    if len(declarations) > len(shown):
        shown.append(f"// and {len(declarations) - len(shown)} more")
    return [f"{kind} `{mention.key.name}`{described}", _code_block(shown)]


def _enclosing_section(document: Document, mention: Mention) -> s.Declaration | None:
    """The top-level line that the mention is indented under."""
    lines = document.model.whole.lines(s.Declaration)
    return next((line for line in lines if line is not mention.line and extent(line).holds(mention.span)), None)


def _describe_section(document: Document, mention: Mention) -> str:
    owner = _enclosing_section(document, mention)
    return f", in the {noun(owner)} {owner.name.name}" if owner else ""


def _describe_members(model: CheckedModel, mention: Mention) -> list[str]:
    """For a family's name, its members."""
    declarations = model.declarations
    kinds: dict[str, Mapping[str, s.Variant]] = {
        "strategy": declarations.strategies,
        "subgroup": declarations.subgroups,
        "scenario": declarations.scenarios,
    }
    declared = families_of(kinds.get(mention.key.namespace, {}))
    members = [name for name, family in declared.items() if family == mention.key.name]
    return [f"A family of {len(members):,}: {join_names(members, most=5)}."] if members else []


def _describe_param(model: CheckedModel, name: str) -> str:
    inputs = model.program.inputs
    if name not in inputs.params:
        return ""
    index = inputs.params[name][0]
    entry, facts = inputs.inputs[index], [f"Base value {format_value(float(inputs.base.inputs[index].flat[0]))}"]
    if inputs.has_range(index):
        facts.append(f"range {' to '.join(map(format_value, inputs.range(index)))}")
    if joint := inputs.joint_by_input.get(index):
        facts.append(f"drawn jointly, from `{joint.kind}`")
    elif entry.distribution:
        facts.append(f"drawn from `{entry.distribution.name}`")
    return ", ".join(facts) + "." + (f" Source: {_escape_markdown(entry.source)}" if entry.source else "")


def _source_text(line: s.Statement) -> str:
    if line.span.source.is_sheet:
        return shorten(print_line(line), 400)
    return shorten(line.span.source.text[line.span.start : line.span.end], 400)


def _code_block(lines: list[str]) -> str:
    return "\n".join(["```sojourn", *(line.replace("```", "'''") for line in lines), "```"])


def _escape_markdown(text: str) -> str:
    """Escape a model's text, so that it cannot become a link or an image."""
    return re.sub(r"[\\`*_\[\]<>|]", r"\\\g<0>", text)
