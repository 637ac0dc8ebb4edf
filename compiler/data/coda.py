"""Draws in the CODA format of BUGS and JAGS.

A chain's file has a line for each draw of each node: the iteration, and the value. The index file gives each node's
name, and the first and the last of its lines.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from sojourn.compiler.data.table_files import decode_data
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Source, Span, error
from sojourn.grammar.sources import SourceProvider
from sojourn.runtime.arrays import Array

_INDEX_LINE = re.compile(r"\s*(\S.*?)\s+(\d{1,12})\s+(\d{1,12})\s*", re.ASCII)


def is_coda_chain(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a file starts as a chain does: with an iteration and a value, and no names."""
    return bool(rows) and all(len(cells) == 2 and cells[0].isdigit() for cells in rows[:2])


def read_coda(
    file: s.Text, index: s.Text, sources: SourceProvider, pick: Callable[[Sequence[str]], list[int]]
) -> Array:
    """The draws of some nodes, as an array (draws, nodes). `pick` gives their places among the names of all."""
    chain = decode_data(file, sources.read_data(file), sources)
    nodes = _read_index(decode_data(index, sources.read_data(index), sources), index)
    lines = chain.text.rstrip().split("\n")
    if (last := max(node.stop for _, node, _ in nodes)) != len(lines):
        message = f"`{index.value}` lists {last:,} lines, but `{file.value}` has {len(lines):,}."
        raise _error(message, index.span, "Use the index file that was written with this chain.")
    picked = [nodes[at] for at in pick([name for name, _, _ in nodes])]
    series = [np.array([_read_line(chain, lines[at], at) for at in rows]) for _, rows, _ in picked]
    for (name, _, span), other in zip(picked, series, strict=True):
        if (np.diff(other[:, 0]) <= 0).any():
            message = f"The iterations of `{name}` start again within its lines."
            raise _error(message, span, "Use the index file that was written with this chain.")
        if not np.array_equal(other[:, 0], series[0][:, 0]):
            message = (
                f"`{name}` and `{picked[0][0]}` were not saved at the same iterations, so their draws do not pair up."
            )
            raise _error(message, span, "Monitor both from the same iteration, with the same thinning.")
    return np.column_stack([other[:, 1] for other in series])


def _read_index(source: Source, name: s.Text) -> list[tuple[str, range, Span]]:
    """Each node's name, its lines in the chain from 0, and its own line."""
    nodes = []
    for number, line in enumerate(source.text.split("\n"), 1):
        if line.strip():
            match, span = _INDEX_LINE.fullmatch(line), source.line_span(number)
            if not match or not 0 < int(match[2]) <= int(match[3]):
                hint = "Each line has a name, and its first and last line in the chain: `d[2]  1001  2000`."
                raise _error("This is not a line of a CODA index.", span, hint)
            nodes.append((match[1].strip('"'), range(int(match[2]) - 1, int(match[3])), span))
    if not nodes:
        raise _error(f"`{name.value}` is empty.", name.span, "Use the index file that was written with this chain.")
    return nodes


def _read_line(chain: Source, line: str, at: int) -> tuple[float, float]:
    try:
        iteration, value = map(float, line.split())
    except ValueError:
        iteration = value = math.nan
    if not math.isfinite(iteration + value):
        hint = "Each line of a CODA chain has an iteration and a number."
        raise _error("This line is not a draw.", chain.line_span(at + 1), hint)
    return iteration, value


def _error(message: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("distribution", message, span, hint))
