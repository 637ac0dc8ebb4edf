"""Splitting a model into files, at any lines, changes no number and no draw."""

import random
import re
from pathlib import Path

import pytest
from random_models import random_individuals, random_model

import sojourn
from sojourn.models import shipped


def split(text, seed):
    """Scatter a model's top-level lines over nested files, in which some are spoilt, and overridden in the main one."""
    chooser, overrides = random.Random(seed), []
    blocks = re.split(r"(?m)^(?=[a-z])", re.sub(r"(?m)^(title|sojourn) .*\n", "", text))

    def write(path, blocks):
        lines = []
        while blocks:
            count = chooser.randint(1, max(1, len(blocks) // 2))
            piece, blocks = blocks[:count], blocks[count:]
            if count > 1 and chooser.random() < 0.7:
                name = f"d{len(lines)}/part.sjn"
                write(path.parent / name, piece)
                lines += [f'use "{name}"\n'] * chooser.randint(1, 2)
                continue
            for block in piece:
                declared = re.match(r"(let|param|state|strategy|subgroup) \w+(?=[ \n])", block)
                if declared and path.name != "main.sjn" and chooser.random() < 0.3:
                    overrides.append(f"override {block}")
                    block = declared[0] + (" = 0\n" if declared[1] in ("let", "param") else "\n")
                lines.append(block)
        if path.name == "main.sjn":
            lines += chooser.sample(overrides, len(overrides))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(lines), encoding="utf-8")

    write(Path("main.sjn"), [block.rstrip("\n") + "\n" for block in blocks])
    assert overrides
    return sojourn.load("main.sjn")


def numbers(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("diagnostics", "title")}


@pytest.mark.parametrize("seed", range(8))
def test_a_random_model_keeps_its_results_and_its_draws(seed):
    _, text = random_model(seed, trackers=seed % 2 == 1)
    whole, parts = sojourn.loads(text), split(text, seed)
    assert numbers(parts.run()) == numbers(whole.run())
    assert numbers(parts.psa(20, seed=3, invalid="drop")) == numbers(whole.psa(20, seed=3, invalid="drop"))
    difference = whole.diff(parts).to_dict()
    assert difference["changes"] == difference["steps"] == []


@pytest.mark.parametrize("seed", [7, 9, 13, 16])
def test_simulated_people_keep_their_lives(seed):
    _, text = random_individuals(seed)
    assert numbers(split(text, seed).simulate(300, seed=2)) == numbers(sojourn.loads(text).simulate(300, seed=2))


def test_a_published_model_keeps_its_draws_on_other_processes():
    text = shipped()["li2020_screening"].read_text(encoding="utf-8")
    assert numbers(split(text, 1).psa(8, workers=2)) == numbers(sojourn.loads(text).psa(8))


def test_saved_draws_are_taken_alike_from_any_folder():
    Path("parts").mkdir()
    Path("parts/fit.csv").write_text("p,q\n" + "".join(f"{n},{n * n}\n" for n in range(50)))
    Path("parts/p.sjn").write_text('param p ~ draws("fit.csv")\n')
    rest = 'param q ~ draws("parts/fit.csv")\npayoff cost\nstrategy A\n    cost = 1000 * q + p\n'
    whole, parts = (
        sojourn.loads(first + rest) for first in ('param p ~ draws("parts/fit.csv")\n', 'use "parts/p.sjn"\n')
    )
    assert numbers(parts.psa(30)) == numbers(whole.psa(30))
