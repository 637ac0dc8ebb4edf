"""Every file of a model comes through its provider."""

from pathlib import Path

import pytest

import sojourn
from sojourn.analysis.validation.validate import check_model
from sojourn.compiler.request import Request
from sojourn.grammar import files, sources
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Span
from sojourn.grammar.sources import SourceProvider

MODEL = """\
payoff cost
table prices from "data/prices.csv"
param a, b ~ draws("draws.csv")
strategy S
    cost = prices.price[1] + a + b
"""
TEXTS = {"m.sjn": MODEL, "data/prices.csv": "dose,price\n0,10\n1,20\n", "draws.csv": "a,b\n1,2\n3,4\n"}


def provider(folder, texts=TEXTS, **options):
    return SourceProvider(folder, buffers={folder / name: text for name, text in texts.items()}, **options)


def request(given):
    file = given.folder / "m.sjn"
    return Request(given.read_main(file, "m.sjn"), given, file=file)


def cost(given):
    return check_model(request(given)).model.base_case.totals.item()


def named_in(source, path):
    return s.Text(path, span=Span(source, 0, 1))


@pytest.fixture
def no_disk(monkeypatch):
    monkeypatch.setattr(sources, "read_bytes", lambda path, *_: pytest.fail(f"{path} was read from the disk"))


@pytest.mark.parametrize("confine", [False, True])
def test_a_model_with_a_table_and_draws_compiles_from_memory(tmp_path, no_disk, confine):
    assert cost(provider(tmp_path / "nowhere", confine=confine)) == 20 + 2 + 3


def test_outputs_that_read_the_files_again_read_them_from_memory(tmp_path, no_disk):
    old = sojourn.Model(request(provider(tmp_path / "old", confine=True)))
    changed = TEXTS | {"data/prices.csv": "dose,price\n0,10\n1,27\n"}
    new = sojourn.Model(request(provider(tmp_path / "new", changed, confine=True)))
    assert "27" in repr(old.diff(new))
    old.report(draws=10).save(tmp_path / "report.html")
    assert "data/prices.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_buffer_wins_over_the_disk_however_its_path_is_written(tmp_path):
    (tmp_path / "data").mkdir()
    for name, text in TEXTS.items():
        (tmp_path / name).write_text(text)
    assert cost(SourceProvider(tmp_path)) == 25
    assert cost(provider(tmp_path, {"data/../draws.csv": "a,b\n10,20\n30,40\n"})) == 70


def test_a_path_starts_from_the_file_that_holds_it(tmp_path, no_disk):
    given = provider(tmp_path, TEXTS | {"parts/costs.sjn": "payoff cost\n", "parts/t.csv": "inner", "t.csv": "outer"})
    main = request(given).source
    part = given.read_included(named_in(main, "parts\\costs.sjn"))
    assert (part.name, part.included) == (str(tmp_path / "parts" / "costs.sjn"), True)
    assert given.read_data(named_in(main, "t.csv")) == b"outer"
    assert given.read_data(named_in(part, "t.csv")) == b"inner"


def test_confinement_holds_on_every_read_and_is_to_the_main_folder(tmp_path):
    texts = TEXTS | {"parts/costs.sjn": "payoff cost\n", "../private.csv": "a\n1\n"}
    given = provider(tmp_path / "study", texts, confine=True)
    part = given.read_included(named_in(request(given).source, "parts/costs.sjn"))
    assert given.read_data(named_in(part, "../draws.csv"))
    for read in (given.read_data, given.read_included):
        with pytest.raises(ModelError) as caught:
            read(named_in(part, "../../private.csv"))
        assert [(fault.code, fault.file) for fault in caught.value.diagnostics] == [("outside-file", part.name)]


def test_a_buffer_has_the_size_limit_of_a_file():
    given = provider(Path(), {"m.sjn": " " * (files.MAX_SOURCE_BYTES + 1)})
    with pytest.raises(ModelError, match="larger than the limit of 20 MB"):
        request(given)
