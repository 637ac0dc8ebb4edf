"""What a name is, where it is defined, and what it comes to."""

from __future__ import annotations

import re
from dataclasses import replace

from lsprotocol import types

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.declarations import noun
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span, describe_line
from sojourn.grammar.wording import shorten
from sojourn.live.lsp.document import Document
from sojourn.live.lsp.glossary import BUILT_INS, KEYWORDS, forms
from sojourn.live.lsp.mentions import BUILT_IN_NAMESPACES, Mention, extent
from sojourn.live.lsp.probe import Probe
from sojourn.live.lsp.series import format_value
from sojourn.live.lsp.values import by_arm
from sojourn.live.lsp.words import keyword_at

_MOST_DEFINITIONS = 6
_VALUES = (s.Let, s.Param, s.Track, s.Trait, s.Table, s.Measure)


def hover(document: Document, offset: int) -> types.Hover | None:
    if mention := document.symbols.at(offset):
        span, blocks = mention.span, _of_mention(document, mention)
    elif found := keyword_at(document, offset):
        span, blocks = found, [f"keyword `{found.text}`", KEYWORDS.get(found.text, "")]
    else:
        return None
    text = "\n\n".join(filter(None, blocks))
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text), document.range(span)) if text else None


def definitions(document: Document, offset: int) -> list[Span]:
    mention = document.symbols.at(offset)
    if mention is None:
        return []
    several = len(document.symbols.declarations(mention)) > 1
    found = _applying(document, mention, _probe(document, mention) if several and not mention.declares else None)
    if not found and mention.key.space == "column":
        return [line.name.span for line in document.file.lines(s.Table) if line.name.name == mention.key.home]
    return [other.span for other in found]


def _applying(document: Document, mention: Mention, probe: Probe | None) -> list[Mention]:
    """The definitions that the binder took there, and the scenarios' that would replace them. Without a probe, all."""
    known = document.symbols.declarations(mention)
    taken = [other for other in known if probe and other.span in probe.definitions]
    if not taken or mention.declares:
        return known
    top = [other for other in known if _at_top(document, other)]
    scenarios = {let.span for line in document.file.lines(s.Scenario) for let in line.body}
    replaced = any(other in top for other in taken)
    return [other for other in known if other in taken or (replaced and other.line.span in scenarios)]


def _at_top(document: Document, mention: Mention) -> bool:
    return any(line is mention.line for line in document.file.body)


def _has_value(document: Document, mention: Mention) -> bool:
    if mention.formula is None or mention.key.space not in ("name", "column", "argument", "function", "clock", "rest"):
        return False
    if mention.declares:
        return isinstance(mention.line, s.Let | s.Param | s.Track | s.Trait)
    known = document.symbols.declarations(mention)
    return mention.key.space != "name" or any(isinstance(other.line, _VALUES) for other in known)


def _probe(document: Document, mention: Mention) -> Probe | None:
    if mention.formula is None or not _has_value(document, mention):
        return None
    owner = _owner(document, mention)
    scenario = owner.name.name if isinstance(owner, s.Scenario) else None
    report = check_model(replace(document.request, scenarios=(scenario,))) if scenario else document.report
    if report.model is None:
        return None
    name = mention.key.name if mention.declares and _at_top(document, mention) else None
    return Probe(report.model, mention.formula.span, name)


def _of_mention(document: Document, mention: Mention) -> list[str]:
    space, name, home = mention.key
    probe = _probe(document, mention)
    if space == "rest":
        blocks = ["`#` is the rest: 1 minus the others."]
    elif space in BUILT_IN_NAMESPACES:
        if not (ways := forms(space, name)):
            return []
        meaning = BUILT_INS.get(name, "")
        blocks = [f"{'built-in' if space == 'clock' else space} `{name}`", _code(ways), meaning]
    else:
        known = _applying(document, mention, probe)
        if space == "column":
            blocks = [f"column `{name}` of the table `{home}`"]
            params = document.file.lines(s.Param)
            blocks += [_code([_written(line)]) for line in params if s.Name(f"{home}.{name}") in line.names]
        elif not known:
            return []
        else:
            blocks = _declared(document, mention, known)
        model = document.report.model if any(isinstance(other.line, s.Param) for other in known) else None
        blocks += [_input(model, name)] if model else []
    if probe:
        lines, scenario = by_arm(probe), ", ".join(probe.model.request.scenarios)
        blocks += [f"With the scenario `{scenario}`."] * bool(scenario)
        if lines and mention.formula and not isinstance(mention.formula, s.Name | s.Rest):
            blocks.append(f"`{mention.formula.span.text}`:")
        elif lines and mention.declares:
            blocks.append("Wherever it is read:" if probe.name else "Where this definition applies:")
        blocks.append("\n".join(lines) or "Nothing reads it here" + " in the base case" * (not scenario) + ".")
    elif _has_value(document, mention):
        blocks.append("No values while the model has errors.")
    return blocks


def _declared(document: Document, mention: Mention, known: list[Mention]) -> list[str]:
    first = mention if mention.declares else known[0]
    line, space = first.line, first.key.space
    kind = space if space in ("argument", "option") else noun(line)
    kind = "function" if isinstance(line, s.Let) and line.parameters and space == "name" else kind
    label = line.description if isinstance(line, s.Param) else getattr(line, "label", None)
    described = f": {_plain(label)}" if label and space not in ("argument", "option") else ""
    shown = [
        f"{_written(other.line)}  // {describe_line(other.span)}{_under(document, other)}"
        for other in known[:_MOST_DEFINITIONS]
    ]
    shown += [f"// and {len(known) - len(shown)} more"] * (len(known) > len(shown))
    return [f"{kind} `{mention.key.name}`{described}", _code(shown)]


def _owner(document: Document, mention: Mention) -> s.Declaration | None:
    """The top-level line that it is indented under."""
    lines = document.file.lines(s.Declaration)
    return next((line for line in lines if line is not mention.line and extent(line).holds(mention.span)), None)


def _under(document: Document, mention: Mention) -> str:
    owner = _owner(document, mention)
    return f", in the {noun(owner)} {owner.name.name}" if owner else ""


def _input(model: CheckedModel, name: str) -> str:
    inputs = model.program.inputs
    if name not in inputs.params:
        return ""
    index = inputs.params[name][0]
    entry, facts = inputs.inputs[index], [f"Base value {format_value(float(inputs.base.inputs[index].flat[0]))}"]
    if inputs.has_range(index):
        limits = inputs.range(index)
        facts.append(f"range {format_value(limits[0])} to {format_value(limits[1])}")
    if joint := inputs.joint_of.get(index):
        facts.append(f"drawn jointly, from `{joint.kind}`")
    elif entry.distribution:
        facts.append(f"drawn from `{entry.distribution.name}`")
    return ", ".join(facts) + "." + (f" Source: {_plain(entry.source)}" if entry.source else "")


def _written(line: s.Statement) -> str:
    return shorten(line.span.source.text[line.span.start : line.span.end], 400)


def _code(lines: list[str]) -> str:
    return "\n".join(["```sojourn", *(line.replace("```", "'''") for line in lines), "```"])


def _plain(text: str) -> str:
    """A model's text must not become a link or an image."""
    return re.sub(r"[\\`*_\[\]<>|]", r"\\\g<0>", text)
