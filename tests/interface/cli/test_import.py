"""The commands on a `.trex` file, and the files that they refuse."""

from pathlib import Path

import pytest
from trex import PRICED, both, chance, decision, distribution, document, end, halving, node, table, tag, variable, write

WHOLE = document(decision(end("A", 1)))
LAUGHS = b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><a>&b;</a>'


def nested(depth):
    inner = end("leaf", 1, 1)
    for _ in range(depth):
        inner = chance("on", inner, p=1)
    return inner


REFUSED = {
    "empty": (b"", "is empty"),
    "cut off": (WHOLE[:-40], "cut off"),
    "other XML": (b"<manifest><dashboard-extension/></manifest>", "not a TreeAge model"),
    "binary": (b"\xd0\xcf\x11\xe0\x00\x01TreeAge", "binary `.tre`"),
    "unknown encoding": (b'<?xml version="1.0" encoding="nothing"?><a/>', "XML"),
    "entities": (LAUGHS, "entities"),
    "no tree": (document(tag("Variable")), "holds no tree"),
    "clone cycle": (document(chance("A", chance("B", copy=1, p=1), master=1)), "cycle"),
    "copy of itself": (document(decision(chance("A", copy=1, master=1))), "cycle"),
    "missing master": (document(decision(chance("A", copy=7))), "clone master 7"),
    "two masters": (
        document(decision(*(chance("M", end("a", n, 1), master=1) for n in (1, 2)), chance("A", copy=1))),
        "clone master 1",
    ),
    "set": (document(node("Terminal", "A", tag("Payoff", Set="one", Value=1))), "damaged"),
    "deep": (document(nested(250)), "deeper"),
}


@pytest.mark.parametrize("verb", ["import", "run"])
@pytest.mark.parametrize("case", REFUSED)
def test_a_file_that_cannot_be_read_is_refused(cli, here, verb, case):
    content, message = REFUSED[case]
    Path("model.trex").write_bytes(content)
    result = cli(verb, "model.trex", "--json")
    assert result.exit_code == 1
    assert message in " ".join(f"{found['message']} {found['hint']}" for found in result.json["diagnostics"])
    assert [path.name for path in here.iterdir()] == ["model.trex"]


def test_an_old_binary_file_is_refused_by_its_own_name(cli):
    Path("old.tre").write_bytes(REFUSED["binary"][0])
    result = cli("run", "old.tre")
    assert result.exit_code == 1
    assert "save it as `.trex`" in " ".join(result.stderr.split())


@pytest.mark.parametrize(
    "rows",
    [
        {0: 1, 1: "n/a"},
        {0: 1, "one": 2},
        {0: 1, 1: "NaN"},
        {0: 1, 1: "1e999"},
        {0: "1 2", 1: 3},
        {0: ""},
        {0: 1, "0.0": 2},
        {},
    ],
)
def test_a_damaged_table_is_an_error_only_where_it_is_read(cli, rows):
    result = cli("import", write(end("A", "t[5]"), table("t", rows)), "--json")
    assert result.exit_code == 1
    assert "the table `t`" in result.json["diagnostics"][0]["message"]
    assert cli("run", write(end("A", 1), table("t", rows))).exit_code == 0


@pytest.mark.parametrize(
    ("root", "preferences"),
    [
        (halving(), {"mainPayoff": "first"}),
        (halving(), {**PRICED, "ceCostPayoff": "-1"}),
        (halving(), {"useGlobalDiscounting": "true", "globalDiscountingDiscountRate1": "three"}),
        (halving(), {"useGlobalDiscounting": "true", "globalDiscountingMarkovCycleLength": "0"}),
        (end("A", "1e999"), {}),
        (end("A", "(" * 400 + "1" + ")" * 400), {}),
    ],
)
def test_a_damaged_value_is_an_error(cli, root, preferences):
    assert cli("import", write(root, **preferences)).exit_code == 1


@pytest.mark.parametrize("existing", ["model.sjn", "model_t.csv"])
def test_no_file_is_replaced_unasked(cli, here, existing):
    file = write(end("A", "t[1]"), table("t", dict.fromkeys(range(50), 2)))
    Path(existing).write_text("mine", encoding="utf-8")
    result = cli("import", file)
    assert result.exit_code == 2
    assert "--force" in result.stderr
    assert {path.name for path in here.iterdir()} == {file, existing}
    assert Path(existing).read_text(encoding="utf-8") == "mine"
    assert cli("import", file, "--force").exit_code == 0
    assert cli("run", "model.sjn", "--json").json["results"][0]["payoffs"] == {"payoff_1": 2}


def test_the_trex_itself_is_never_replaced(cli):
    file = write(end("A", 1))
    content = Path(file).read_bytes()
    assert cli("import", file, "-o", file, "--force").exit_code == 2
    assert Path(file).read_bytes() == content


@pytest.fixture(params=[0, 1], ids=["trex", "sjn"])
def model(request, here):
    life = halving({1: ("price", "price", 0), 2: ("u", "u", 0)}, {None: "_stage = 3"}, p="#")
    drug = chance("Drug", chance("Reaction", end("Mild", {1: 0}, 0.5), end("Severe", {1: 0}, "#"), p=0.5), life)
    root = decision(drug, chance("Nothing", end("Wait", p=1)), let={"price": 8, "u": "d"})
    return both(root, variable("price", 4, 16), distribution("d", "Uniform", subtype=2, low=0, high=1), **PRICED)[
        request.param
    ]


def test_check(cli, model):
    result = cli("check", model, "--json")
    assert (result.exit_code, result.json["diagnostics"]) == (0, [])


def test_set(cli, model):
    assert cli("run", model, "--set", "price=16", "--json").json["results"][0]["payoffs"]["cost"] == 14


def test_draw_to_a_depth_and_from_a_node(cli, model):
    def drawn(*options):
        assert cli("draw", model, "--view", "tree", "-o", "tree.dot", *options).exit_code == 0
        text = Path("tree.dot").read_text(encoding="utf-8")
        return [label for label in ("Nothing", "Reaction", "Severe") if label in text]

    assert drawn() == ["Nothing", "Reaction", "Severe"]
    assert drawn("--depth", 2) == ["Nothing", "Reaction"]
    assert drawn("--from", "Drug") == ["Reaction", "Severe"]


def test_psa(cli, model):
    drug = cli("psa", model, "--draws", 2000, "--json").json["results"][0]
    assert drug["mean"]["cost"] == pytest.approx(7)
    assert abs(drug["mean"]["effectiveness"] - 0.875 / 2) < 4 * drug["error"]["effectiveness"]
    assert drug["sd"]["effectiveness"] == pytest.approx(0.875 / 12**0.5, rel=0.04)  # four standard errors


def test_tornado(cli, model):
    bars = {bar["param"]: bar for bar in cli("tornado", model, "--json").json["bars"]}
    assert [bars["price"][side][0]["payoffs"]["cost"] for side in ("at_low", "at_high")] == [3.5, 14]


def test_trace(cli, model):
    (trace,) = cli("trace", model, "--json").json["traces"]
    assert trace["states"] == ["Alive", "Dead"]
    assert trace["counts"] == [[0.5, 0], [0.25, 0.25], [0.125, 0.375], [0.0625, 0.4375]]
