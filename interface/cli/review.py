"""The commands that hand a model to a reviewer."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from sojourn.cli import options as o
from sojourn.grammar.diagnostics import ModelError
from sojourn.render.progress import progress

Dead = Annotated[
    list[str] | None, Option(metavar="STATE", help="A state in which life has ended, or `none`. Repeatable.")
]
Qalys = Annotated[list[str] | None, Option(metavar="PAYOFF", help="A payoff in QALYs, or `none`. Repeatable.")]
Costs = Annotated[list[str] | None, Option(metavar="PAYOFF", help="A payoff in money, or `none`. Repeatable.")]
People = Annotated[int | None, Option(metavar="N", help="The people to simulate, wherever that is done.")]


@contextmanager
def _naming_the_model(side: str, model: str) -> Iterator[None]:
    """A flag of `diff` applies to both models, so a fault that has no place in this one's file must name it."""
    try:
        yield
    except ModelError as fault:
        prefix = f"In the {side} model, `{model}`: "
        named = (d if d.file == model else replace(d, message=prefix + d.message) for d in fault.diagnostics)
        raise ModelError(*named) from None


def report(
    model: o.ModelPath,
    output: Annotated[Path | None, o.output_option("The .html file.")] = None,
    draws: Annotated[int, Option(min=0, metavar="N", help="The PSA's draws, or 0 for none.")] = 10_000,
    seed: o.Seed = 1,
    people: People = None,
    invalid: Annotated[str, Option(metavar="stop|drop", help="What to do if draws break the model.")] = "stop",
    dead: Dead = None,
    qaly: Qalys = None,
    cost: Costs = None,
    x: o.X = None,
    y: o.Y = None,
    workers: o.Workers = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
) -> None:
    """Write one page with the model, its results, their uncertainty and its audit. It works offline."""
    with o.start_job(as_json) as job:
        path = job.choose_file(model, output, "html")
        loaded = job.load(model, set_, scenario, wtp, confine)
        page = loaded.report(
            draws, seed, people=people, invalid=invalid, dead=dead, qaly=qaly, cost=cost, workers=workers, x=x, y=y
        )
        page.save(path)
        o.deliver_file(path, page.diagnostics, as_json)


def export(
    model: o.ModelPath,
    output: Annotated[Path | None, o.output_option("The .xlsx file.")] = None,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
) -> None:
    """Write the model as a workbook with live formulas: change an input, and the results follow."""
    with o.start_job(as_json) as job:
        path = job.choose_file(model, output, "xlsx")
        workbook = job.load(model, set_, scenario, wtp, confine).workbook()
        with progress(f"Writing {path.name}"):
            workbook.save(path)
        o.deliver_file(path, workbook.diagnostics, as_json)


def audit(
    model: o.ModelPath,
    dead: Dead = None,
    qaly: Qalys = None,
    cost: Costs = None,
    draws: Annotated[int, Option(metavar="N", help="The draws of the PSA that is tested.")] = 2000,
    people: People = None,
    seed: o.Seed = 1,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Run the black-box tests that reviewers run by hand. The exit status is 1 if any fails."""
    with o.start_job(as_json, output) as job:
        loaded = job.load(model, set_, scenario, wtp, confine)
        result = loaded.audit(dead=dead, qaly=qaly, cost=cost, draws=draws, people=people, seed=seed)
        job.deliver(result)
    raise Exit(0 if result.ok else o.FAULT_IN_MODEL)


def diff(
    old: Annotated[str, Argument(metavar="OLD", help="The earlier model.")],
    new: Annotated[str, Argument(metavar="NEW", help="The later model.")],
    people: People = None,
    seed: o.Seed = 1,
    set_: o.Set = None,
    scenario: o.Scenario = None,
    wtp: o.Wtp = None,
    confine: o.Confine = False,
    as_json: o.Json = False,
    output: o.Output = None,
) -> None:
    """Say what changed in meaning, and what each change did to the results and the decision."""
    with o.start_job(as_json, output) as job:
        with _naming_the_model("old", old):
            before = job.load(old, set_, scenario, wtp, confine)
        with _naming_the_model("new", new):
            after = job.load(new, set_, scenario, wtp, confine)
        with progress("Comparing"):
            result = before.diff(after, people=people, seed=seed)
        job.deliver(result)
