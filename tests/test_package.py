"""The package as users get it: from a wheel or a git URL, and run outside the checkout.

Nothing is downloaded. Each install goes to a new environment that borrows the dependencies of this one.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from folders import ROOT

from sojourn.models import shipped

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = PYPROJECT["tool"]["setuptools"]["package-dir"]
MODELS = list(shipped())


def call(*command: str | Path, cwd: Path, **variables: str) -> str:
    # A git hook's GIT_DIR would point git at the checkout, and PYTHONPATH could hide a missing module.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("GIT_", "PYTHONPATH"))}
    done = subprocess.run(command, cwd=cwd, env=env | variables, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory) -> Path:
    """A copy of the checkout, so that building neither litters it nor picks up an earlier build."""
    copy = tmp_path_factory.mktemp("source")
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory) -> Path:
    """By default, `build` makes the sdist and then the wheel from it."""
    dist = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", dist, source, cwd=dist)
    return next(dist.glob("*.whl"))


def install(requirement: str | Path, folder: Path) -> Path:
    """The scripts folder of a new environment that holds the requirement."""
    home = folder / "environment"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": str(home), "platbase": str(home)})
    borrowed = dict.fromkeys(sysconfig.get_path(kind) for kind in ("purelib", "platlib"))
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(borrowed), encoding="utf-8")
    python = Path(paths["scripts"], "python")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--ignore-installed")
    call(python, "-m", "pip", "install", *offline, requirement, cwd=folder)
    where = call(python, "-c", "import sojourn.grammar as g; print(g.__file__)", cwd=folder)
    assert Path(where.strip()).resolve().is_relative_to(home.resolve())
    return Path(paths["scripts"])


def run_and_draw(scripts: Path, folder: Path, models: list[str]) -> None:
    def sojourn(*arguments: str) -> str:
        return call(scripts / "sojourn", *arguments, cwd=folder, PATH=str(scripts))  # so there is no `dot`

    assert [example["name"] for example in json.loads(sojourn("examples", "--json"))["examples"]] == MODELS
    for name in models:
        assert json.loads(sojourn("run", name, "--json"))["results"]
        sojourn("draw", name, "-o", "drawn.svg")
        assert "<svg" in (folder / "drawn.svg").read_text(encoding="utf-8")


def test_the_wheel_holds_every_module_the_grammar_and_the_models(source, wheel):
    expected = {
        f"{package.replace('.', '/')}/{path.relative_to(source / folder).as_posix()}"
        for package, folder in FOLDERS.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
    assert {"sojourn/grammar/sojourn.lark", "sojourn/models/li2020_screening.sjn", "sojourn/py.typed"} <= expected


def test_from_the_wheel_it_runs_and_draws_every_shipped_model(wheel, tmp_path):
    run_and_draw(install(wheel, tmp_path), tmp_path, MODELS)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url_it_runs_and_draws(source, tmp_path):
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for arguments in (("init",), ("add", "."), ("commit", "-m", "Copy the checkout")):
        call(*git, *arguments, cwd=source)
    run_and_draw(install(f"git+{source.as_uri()}", tmp_path), tmp_path, ["li2020_screening"])


def test_the_all_extra_covers_every_optional_dependency():
    extras = dict(PYPROJECT["project"]["optional-dependencies"])
    named = re.findall(r"sojourn\[(.*?)\]", " ".join(extras.pop("all")))
    assert {name.strip() for names in named for name in names.split(",")} == extras.keys()
