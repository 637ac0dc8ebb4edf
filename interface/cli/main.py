"""The `sojourn` command."""

import codecs
import gc
import io
import os
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

from typer import Exit, Option, Typer
from typer.core import TyperCommand, TyperOption

import sojourn
from sojourn.cli import base_case, curves, draw, editing, fit, fmt, review, sampling, sensitivity, stages, starters
from sojourn.cli.options import WRONG_CALL, report
from sojourn.grammar.diagnostics import error, warning
from sojourn.render.output import to_diagnostics

_INTERNAL_ERROR = 70
_ASCII_SIGNS = {"─": "-", "–": "-", "−": "-", "›": ">", "→": "->", "·": ".", "…": "...", "±": "+-", "×": "*"}


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of a flag that takes one value and is given twice, the first is dropped. That must not pass in silence."""
        given = Counter(self.make_parser(ctx).parse_args(args=list(args))[2])
        for flag, count in given.items():
            if count > 1 and isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag):
                message = f"`{flag.opts[-1]}` takes one value here, so only the last of these {count} counts."
                hint = "Keep one of them."
                if flag.name == "where":
                    hint = "Join them with `and`, as in `--where 'arm == \"drug\" and age >= 65'`."
                report([warning("call", message, hint=hint)])
        return super().parse_args(ctx, args)


app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add(*commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(command.__name__.removesuffix("_"), cls=_Command)(command)


# In the order of `--help`.
_add(base_case.check, base_case.run, base_case.trace, base_case.matrix, draw.draw)
_add(sensitivity.tornado, sensitivity.sweep, sensitivity.threshold, sensitivity.scenarios)
_add(sampling.psa, sampling.simulate, sampling.calibrate, fit.fit, curves.curves)
_add(review.report, review.export, review.audit, review.diff)
_add(editing.watch, editing.lsp, fmt.fmt, editing.reference)
_add(starters.new, starters.examples, starters.import_)
app.command(cls=_Command, hidden=True)(stages.stages)


def _version(asked: bool) -> None:
    if asked:
        sys.stdout.write(f"sojourn {sojourn.__version__}\n")
        raise Exit


@app.callback()
def _sojourn(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Give the version.")] = False,
) -> None:
    """Decision trees and Markov models for health economics, written as text."""


def _to_ascii(problem: UnicodeError) -> tuple[str, int]:
    """For a terminal whose encoding lacks some of our signs."""
    assert isinstance(problem, UnicodeEncodeError)
    return "".join(_ASCII_SIGNS.get(sign, "?") for sign in problem.object[problem.start : problem.end]), problem.end


def main() -> None:
    """Run the command. Whatever goes wrong ends in a diagnostic and an exit status, never in a traceback."""
    # Nearly all that a command makes lives until it ends, so looking for garbage often would only cost time.
    gc.set_threshold(600_000, 20, 100)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # end as on Ctrl-C, leaving no worker or draft behind
    warn_once = cache(lambda message: report([warning("library", message)]))  # `watch` draws again on every save
    warnings.showwarning = lambda message, *_: warn_once(str(message))
    codecs.register_error("to_ascii", _to_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file its legacy code page, which lacks most scripts.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="to_ascii")
    try:
        try:
            app(prog_name="sojourn")
        finally:
            sys.stdout.flush()
            gc.freeze()
    except Exception as problem:
        if os.environ.get("SOJOURN_DEBUG"):
            raise
        if isinstance(problem, OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it ends
            if not isinstance(problem, BrokenPipeError):
                report([error("call", f"The system refused: {problem}.")])
            sys.exit(WRONG_CALL)
        report(to_diagnostics(problem))
        sys.exit(_INTERNAL_ERROR)
