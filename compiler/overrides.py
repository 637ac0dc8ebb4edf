"""Join a model's files into one syntax tree, in which each `override` line has replaced what it names.

A replacement takes the place of what it replaces. So strategies, states and params keep their order, and the joined
tree is the one that the author would have written in a single file.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sojourn.compiler.declarations import LineKey, check_version, drop_invalid_lines, list_unique_keys
from sojourn.compiler.used_files import ModelFiles
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, describe_line, error
from sojourn.grammar.statements import noun
from sojourn.grammar.wording import join_names, suggest

_PER_FILE = (s.Version, s.Title)  # each file may have its own, and only the main file's count


def join_files(files: ModelFiles, diagnostics: Diagnostics) -> s.File:
    """One tree with the lines of all the files. Raises `ModelError` if one is missing, since its names would be."""
    for tree in files.trees.values():
        check_version(tree)
        _check_override_placement(tree, diagnostics)
    *_, main = files.trees.values()
    if not any(isinstance(line, s.Use | s.ParamsFrom) or line.override or _is_faulty_use(line) for line in main.body):
        return main
    trees = [drop_invalid_lines(tree, diagnostics) for tree in files.trees.values()]
    written = sorted((line for tree in trees for line in tree.body), key=lambda line: line.span.position)
    if files.faults or any(map(_is_faulty_use, written)):
        raise ModelError(*diagnostics, *files.faults)
    written = [line for line in written if not isinstance(line, s.Use)]
    own = [line for line in written if isinstance(line, _PER_FILE) and not line.span.source.included]
    lines = [line for line in written if not isinstance(line, _PER_FILE)]
    body = _drop_clashes([line for line in lines if not _is_override(line)], files, diagnostics)
    checker = _OverrideChecker(files, [line for line in lines if _is_override(line)], diagnostics)
    for tree in trees:
        overrides = [line for line in tree.body if _is_override(line) and not isinstance(line, (s.Use, *_PER_FILE))]
        if overrides:
            body = replace_lines(body, checker.select(overrides, body), diagnostics)
    plain = (replace(line, override=False) if line.override else line for line in (*own, *body))
    sheets = tuple(source for source in files.trees if source.is_sheet)
    return replace(main, body=tuple(plain), used=tuple(files.used), sheets=sheets)


def replace_lines(
    body: Sequence[s.Statement], new: Sequence[s.Statement], diagnostics: Diagnostics
) -> list[s.Statement]:
    """The top-level lines, with each new one in the place of those that declare the same.

    A new line that replaces nothing comes last. To replace only a part of a joint param is an error.
    """
    replacing: dict[object, list[s.Statement]] = {}
    for line in new:
        for key in _list_keys(line):
            replacing.setdefault(key.identity, []).append(line)
    lines: dict[int, s.Statement] = {}  # by `id`, since equal lines need not be the same line
    for line in body:
        keys = _list_keys(line)
        replacements = [other for key in keys for other in replacing.get(key.identity, ())]
        if replacements and isinstance(line, s.Param):
            kept = [name for name, key in zip(line.names, keys, strict=True) if key.identity not in replacing]
            if kept:
                diagnostics.add(_half_joint_error(line, kept, replacements[0]))
                replacements = [s.Param(tuple(kept), (s.Unreadable(),), span=line.span), *replacements]
        lines |= {id(each): each for each in replacements or [line]}
    return list((lines | {id(line): line for line in new}).values())


def _is_faulty_use(line: s.Statement) -> bool:
    return isinstance(line, s.Skipped) and line.word in ("use", "params")


def _is_override(line: s.Statement) -> bool:
    return line.override and not isinstance(line, s.Skipped | s.ParamsFrom)  # a sheet passes it on to its rows


def _list_keys(line: s.Statement) -> list[LineKey]:
    """What an `override` matches lines by. Unlike other lines, `calibrate` lines and a measure's targets may repeat."""
    if isinstance(line, s.Calibrate):
        return [LineKey(s.Calibrate, "The `calibrate` line", line.span)]
    if isinstance(line, s.Target):
        return [LineKey((s.Target, line.name.name), f"The target for `{line.name.name}`", line.name.span)]
    return [] if isinstance(line, s.Skipped) else list_unique_keys(line)


def _half_joint_error(joint: s.Param, kept: Sequence[s.Name], new: s.Statement) -> Diagnostic:
    names = ", ".join(name.name for name in joint.names)
    message = (
        f"This replaces only a part of the joint param of {describe_line(joint.span, new.span)}, "
        f"and leaves out {join_names(name.name for name in kept)}."
    )
    hint = f"A joint param is replaced whole: `{'override ' if new.override else ''}param {names} …`."
    return error("override", message, new.span, hint)


def _check_override_placement(tree: s.File, diagnostics: Diagnostics) -> None:
    for parent in tree.walk():
        for line in (line for line in parent.body if _is_override(line)):
            if parent is not tree:
                message = "`override` can stand only at the top level."
                hint = (
                    f"Leave it out. If this {noun(parent)} is to replace another, put `override` before its own line."
                )
                diagnostics.error("misplaced", message, line.span, hint)
            elif isinstance(line, s.Use | s.Version):
                message = f"A {noun(line)} concerns only its own file, and replaces nothing."
                diagnostics.error("override", message, line.span, "Leave out `override`.")


def _drop_clashes(lines: Sequence[s.Statement], files: ModelFiles, diagnostics: Diagnostics) -> list[s.Statement]:
    """Report what two files both declare, at the line in the outer file, and give the lines without that one."""
    first: dict[object, tuple[s.Statement, LineKey]] = {}
    dropped = set()
    for line in lines:
        for key in [] if isinstance(line, s.Skipped) else list_unique_keys(line):
            pair = first.setdefault(key.identity, (line, key)), (line, key)
            (inner, _), (outer, at) = reversed(pair) if files.uses(pair[0][0], line) else pair
            if inner is not outer:
                message = f"{at.subject} is already given on {describe_line(inner.span, at.span)}."
                hint = "To replace that one, put `override` before this line. Otherwise, rename or remove one of them."
                diagnostics.error("duplicate", message, at.span, hint)
                if len(list_unique_keys(outer)) == 1:
                    dropped.add(id(outer))
    return [line for line in lines if id(line) not in dropped]


class _OverrideChecker:
    """Reports each `override` that has nothing to replace, or that another one contradicts."""

    def __init__(self, files: ModelFiles, overrides: Sequence[s.Statement], diagnostics: Diagnostics) -> None:
        self._files, self._diagnostics = files, diagnostics
        self._overrides: dict[object, list[s.Statement]] = {}
        for line in overrides:
            for key in _list_keys(line):
                self._overrides.setdefault(key.identity, []).append(line)

    def select(self, overrides: Sequence[s.Statement], body: Sequence[s.Statement]) -> list[s.Statement]:
        """Check one file's `override` lines against the lines that now hold. Gives those that are to be applied."""
        holders: dict[object, list[s.Statement]] = {}
        for line in body:
            for key in _list_keys(line):
                holders.setdefault(key.identity, []).append(line)
        selected = []
        for line in overrides:
            conflicts: list[Diagnostic] = []
            for key in _list_keys(line):
                if key.identity in holders:
                    conflicts += self._find_conflicts(line, key, holders[key.identity])
                elif not any(isinstance(other, s.Skipped) for other in body):  # a faulty line may have been the one
                    self._diagnostics.add(_nothing_error(line, key, body))
            self._diagnostics.add(*conflicts)
            if not conflicts:
                selected.append(line)
        return selected

    def _find_conflicts(self, line: s.Statement, key: LineKey, holders: Sequence[s.Statement]) -> Iterator[Diagnostic]:
        uses = self._files.uses
        for holder in (holder for holder in holders if not uses(line, holder)):
            place = describe_line(holder.span, key.span)
            if holder.span.source is line.span.source or uses(holder, line):
                message = f"{key.subject} is given on {place}, and `override` replaces only what a used file gives."
                yield error("override", message, key.span, "Put `override` in the file that uses the other.")
            elif holder.override and not any(uses(o, line) and uses(o, holder) for o in self._overrides[key.identity]):
                message = f"{key.subject} is also overridden on {place}, and neither file uses the other."
                hint = "Remove one of them, or override it once more in the file that uses both."
                yield error("duplicate", message, key.span, hint)


def _nothing_error(line: s.Statement, key: LineKey, body: Sequence[s.Statement]) -> Diagnostic:
    used = [other for other in body if other.span.source.included and other.span.source is not line.span.source]
    advice = "Check its spelling." if used else "Perhaps a `use` line is missing."
    hint = f"{advice} If this line is meant to be new, leave out `override`."
    subject = key.subject[0].lower() + key.subject[1:]
    if isinstance(key.identity, tuple):
        namespace, name = key.identity
        identities = (other_key.identity for other in used for other_key in _list_keys(other))
        hint = suggest(name, (i[1] for i in identities if isinstance(i, tuple) and i[0] is namespace), hint)
    for parent in used:
        for inner in (inner for inner in parent.walk() if inner is not parent):
            if any(inner_key.identity == key.identity for inner_key in _list_keys(inner)):
                owner = f"the {noun(parent)} of {describe_line(parent.span, key.span)}"
                hint = f"It is given only inside {owner}. To change it, override all of that {noun(parent)}."
    return error("override", f"There is nothing to override: no used file gives {subject}.", key.span, hint)
