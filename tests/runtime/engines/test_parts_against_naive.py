"""On random models with parts and groups that pay, every engine gives what plain loops give."""

import re
from functools import cache

import pytest
from office import differing_cells, edited, needs_office, recalculate, sheets_of
from parted_models import PARTS, NaiveParts, parted_model

import sojourn

SEEDS = {
    "jumps": (2, 6, 34),
    "trackers": (4, 5, 20, 23, 28),
    "shares": (9, 17, 27, 28, 33),
}  # small ones, which are quick
SAMPLES = [(seed, kind) for kind, seeds in SEEDS.items() for seed in seeds]


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-7)


@cache
def sample(seed, kind):
    outline, text = parted_model(seed, kind)
    return sojourn.loads(text), NaiveParts(outline)


def exact_parts(naive, row):
    groups = [row["subgroup"]] if row["subgroup"] or not naive.model.subgroups else list(naive.model.subgroups)
    arms = [(naive.weight(group) if len(groups) > 1 else 1, naive.arm(group, row["strategy"])) for group in groups]
    return {part: sum(weight * arm.total(f"cost.{part}") for weight, arm in arms) for part in PARTS}


def test_the_samples_cover_the_lines():
    text = "".join(parted_model(*each)[1] for each in SAMPLES)
    patterns = [rf"{word} cost\.\w" for word in ("entry", "exit", "upfront", "initial", "final")]
    patterns += [rf"group .*\n +{word}" for word in ("cost =", r"cost\.", "qaly", "upfront", "(initial|final)")]
    assert [pattern for pattern in [*patterns, "option", "share", "A label"] if not re.search(pattern, text)] == []


@pytest.mark.parametrize(("seed", "kind"), SAMPLES)
def test_the_cohort(seed, kind):
    model, naive = sample(seed, kind)
    run = model.run().to_dict()
    for row in run["results"] + run.get("pooled", []):
        expected = exact_parts(naive, row)
        assert row["parts"]["cost"] == close(expected)
        assert row["payoffs"]["cost"] == close(sum(expected.values()))
    for row in run["results"]:
        assert row["payoffs"]["qaly"] == close(naive.arm(row["subgroup"], row["strategy"]).total("qaly"))


@pytest.mark.parametrize("each", [each for each in SAMPLES if "option" not in parted_model(*each)[1]], ids=str)
def test_undiscounted_totals(each, monkeypatch):
    """Without options, which the loops would choose anew."""
    model, naive = sample(*each)
    monkeypatch.setattr(naive, "_discount", lambda *_: 1)
    for row in model.run(undiscounted=True).to_dict()["results"]:
        assert row["undiscounted"]["cost"] == close(sum(exact_parts(naive, row).values()))
        assert row["undiscounted"]["qaly"] == close(naive.arm(row["subgroup"], row["strategy"]).total("qaly"))


@pytest.mark.parametrize("seed", [5, 8, 23, 28])
def test_a_simulation(seed):
    model, naive = sample(seed, "people")
    for row in model.simulate(4000, workers=1).to_dict()["results"]:
        assert sum(row["parts"]["cost"].values()) == close(row["payoffs"]["cost"])
        for part, exact in exact_parts(naive, row).items():
            allowed = 4.5 * row["parts_se"]["cost"][part] + 1e-9 * abs(exact)
            assert row["parts"]["cost"][part] == pytest.approx(exact, abs=allowed)


@needs_office
def test_a_workbook_recalculates_to_the_parts(tmp_path):
    models = [sample(seed, kind)[0] for seed, kind in [(34, "jumps"), (28, "trackers"), (9, "shares")]]
    files = [tmp_path / f"{number}.xlsx" for number in range(len(models))]
    for model, file in zip(models, files, strict=True):
        model.workbook().save(file)
    done = recalculate([edited(file, tmp_path / f"bare {file.name}", {}) for file in files], tmp_path)
    for model, file, computed in zip(models, files, map(sheets_of, done), strict=True):
        assert differing_cells(sheets_of(file), computed) == []
        header = next(row for row in computed["Results"] if "cost: drug" in row)
        first = computed["Results"][computed["Results"].index(header) + 1]
        expected = model.run().to_dict()["results"][0]["parts"]["cost"]
        assert {part: first[header.index(f"cost: {part}")] for part in PARTS} == close(expected)
