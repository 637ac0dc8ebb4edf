"""Settle the lines that parse both with a keyword and with a name of the same spelling."""

from dataclasses import replace

from sojourn.grammar import syntax as s

_READABLE = (s.Let, s.For, s.Table, s.Track, s.Trait)


def resolve_ambiguous_lines(file: s.File) -> s.File:
    """The file, with `horizon about (10) years` read as a formula of `about` if the model defines that name."""
    if not any(horizon.with_name for chain in (file, *file.lines(s.Markov)) for horizon in chain.lines(s.Horizon)):
        return file
    return _read_as_name(file) if any(_defines(line, "about") for line in file.walk()) else file


def _defines(line: s.Statement, name: str) -> bool:
    if isinstance(line, s.Param):
        return s.Name(name) in line.names
    return isinstance(line, _READABLE) and line.name.name == name


def _read_as_name(chain: s.S) -> s.S:
    body: list[s.Statement] = []
    for line in chain.body:
        if isinstance(line, s.Horizon) and line.with_name:
            body.append(replace(line, formula=line.with_name.formula, about=False, with_name=None))
        else:
            body.append(_read_as_name(line) if isinstance(line, s.Markov) else line)
    return replace(chain, body=tuple(body))
