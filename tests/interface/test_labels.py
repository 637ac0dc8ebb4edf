"""A label stays text, whatever it is written into."""

import csv
import html
import re
from xml.etree import ElementTree

import networkx as nx
import pytest

import sojourn
from sojourn.grammar.printer import quote

LABELS = ["=1+1", "<script>", '"]; x [', "</script><i id=out>"]
MIXED = " ".join(LABELS)
FILE = "<i id=out>"


@pytest.fixture
def model(here):
    with (here / f"{FILE}.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["key", "value"], *([label, 1] for label in LABELS)])
    states = "".join(
        f"state S{i} {quote(label)}\n    qaly = t[{quote(label)}]\n    -> S{i + 1}: p\n    -> S{i}: #\n"
        for i, label in enumerate(LABELS)
    )
    strategies = "".join(
        f"strategy A{i} {quote(label)}\n    cost = {i}\n    qaly = {i}\n" for i, label in enumerate(LABELS)
    )
    mixed = quote(MIXED)
    (here / f"{FILE}.sjn").write_text(
        f"title {mixed}\nhorizon 2 years\ntiming start\npayoff cost {mixed}\npayoff qaly\n"
        f"compare cost per qaly wtp 10\nparam p = 0.5 ~ beta(5, 5) {mixed} source {mixed}\n"
        f'table t from "{FILE}.csv"\nsubgroup G {mixed}\nstart S0\n{states}state S4 absorbing\n{strategies}'
    )
    return sojourn.load(f"{FILE}.sjn")


def test_in_the_page(model, browser, here):
    model.report(50).save("r.html")
    page, errors = browser.new_page(), []
    page.on("console", errors.append)
    page.on("pageerror", errors.append)
    page.goto((here / "r.html").as_uri())
    assert page.locator("i").count() == 0 and page.locator("script").count() == 2
    assert page.title() == page.inner_text("h1") == MIXED
    assert page.inner_text(".best") == LABELS[-1]
    page.press("#wtp", "Home")
    assert page.inner_text(".best") == LABELS[0]
    assert page.inner_text(".params").count(MIXED) == 2
    assert page.locator("#inputs .numbers td:first-child").all_inner_texts() == LABELS
    assert f"{FILE}.csv" in page.inner_text("#repeat") and f"{FILE}.sjn" in page.inner_text("#command")
    assert page.locator(".source li").all_text_contents() == (here / f"{FILE}.sjn").read_text().splitlines()
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    page.close()
    assert not errors


def test_in_csv(model, here):
    model.run().save("r.csv")
    with (here / "r.csv").open(newline="") as file:
        assert [row["label"] for row in csv.DictReader(file)] == ["'=1+1", *LABELS[1:]]


@pytest.mark.parametrize("view", ["states", "tree"])
def test_in_diagrams(model, here, view):
    """The png and the pdf are drawn from the same DOT text as the svg."""
    pygraphviz = pytest.importorskip("pygraphviz")

    diagram = model.diagram(view)
    for kind in ("svg", "dot", "mmd", "graphml"):
        diagram.save(f"d.{kind}")
    svg, mermaid = ElementTree.parse("d.svg"), (here / "d.mmd").read_text("utf-8")
    graph = nx.read_graphml("d.graphml")
    shown = [
        " ".join(text.text for text in svg.iterfind(".//{*}text")),
        html.unescape(re.sub(r"#(\d+;)", r"&#\1", mermaid)),
    ]
    assert all(label in text for label in LABELS for text in shown)
    assert set(LABELS) <= {each.get("label") for each in (*graph.nodes.values(), *graph.edges.values())}
    assert svg.find(".//{*}script") is None and not re.search(r'<script|</script|<i |"\];', mermaid)
    assert "x" not in pygraphviz.AGraph("d.dot").nodes()
