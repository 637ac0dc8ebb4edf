import json

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli.main import app


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here):
    """Run `sojourn` in this process. With `--json`, the result has the parsed output as `json`."""

    def run(*arguments):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        result.json = json.loads(result.stdout) if "--json" in arguments and result.stdout else None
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
