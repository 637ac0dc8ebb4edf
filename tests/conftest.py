import gc
import shutil

import networkx as nx
import pytest
from json_schemas import validated_output
from typer.testing import CliRunner

import sojourn
from sojourn.cli.main import app

gc.set_threshold(200_000, 50, 100)  # as the command does: frequent collections are a twentieth of the tests' time


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """An empty working folder. Every test has its own, since several run at once."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here):
    """Run `sojourn` in this process. With `--json`, the result's `json` is the output, which fits its schema."""

    def run(*arguments):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        result.json = validated_output(arguments[0], result) if "--json" in arguments and result.stdout else None
        return result

    return run


@pytest.fixture
def totals():
    """The payoffs of a model's first arm."""
    return lambda text, **options: sojourn.loads(text, **options).run().to_dict()["results"][0]["payoffs"]


@pytest.fixture
def faults():
    """Every diagnostic of a model, whether or not it loads."""

    def find(text, **options):
        try:
            return sojourn.loads(text, **options).diagnostics
        except sojourn.ModelError as fault:
            return fault.diagnostics

    return find


@pytest.fixture
def network(tmp_path):
    """A model's diagram, as the graph of its GraphML file."""

    def read(model, *view, **options):
        model = sojourn.loads(model) if isinstance(model, str) else model
        model.diagram(*view, **options).save(tmp_path / "d.graphml")
        return nx.read_graphml(tmp_path / "d.graphml")

    return read


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, if it is installed.

    It closes with each module: Playwright keeps an event loop running, and the editor's tests need their own.
    """
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        launched = playwright.chromium.launch(executable_path=program, args=quiet)
        yield launched
        launched.close()
