"""Draws as JAGS, BUGS and Stan write them."""

import re
from pathlib import Path

import pytest
from agency_files import STAN

import sojourn

CHAIN = "1001  4.5\n1002  4.7\n1003  4.6\n1001  2.0E-1\n1002  0.4\n1003  0.3\n"
INDEX = "a 1 3\nd[2,1] 4 6\n"


def load(names, call, files, **options):
    for name, text in files.items():
        Path(name).write_text(text)
    payoffs = "".join(f"payoff of_{name}\n" for name in names.split(", "))
    amounts = "".join(f"    of_{name} = {name}\n" for name in names.split(", "))
    return sojourn.loads(f"{payoffs}param {names} ~ {call}\nstrategy S\n{amounts}", **options)


def means(model):
    return list(model.run().to_dict()["results"][0]["payoffs"].values())


def first_error(*arguments, **options):
    with pytest.raises(sojourn.ModelError) as caught:
        load(*arguments, **options)
    return caught.value.diagnostics[0]


def test_stan_s_file_is_read_by_either_spelling_of_an_index():
    model = load("x, y, z", 'draws("s.csv", columns=["d[2]", "b[1, 2]", "d.1"])', {"s.csv": STAN})
    assert (means(model), model.diagnostics) == (pytest.approx([-0.8, 3, 0]), ())


def test_stan_s_warm_up_is_no_sample():
    saved = STAN.replace("warmup = 0 (Default)", "warmup = true").replace("# Adapt", "-9,1,50,0,0,0\n# Adapt")
    model = load("mu", 'draws("s.csv")', {"s.csv": saved})
    assert (means(model), [each.code for each in model.diagnostics]) == (pytest.approx([0.2]), ["data-skipped"])


def test_a_coda_chain_s_nodes_stay_paired_by_iteration():
    call = 'draws("c.txt", index="i.txt", columns=["a", "d[2,1]"])'
    draws = load("x, y", call, {"c.txt": CHAIN, "i.txt": INDEX}).psa(draws=50, workers=1).draws_frame()
    assert set(zip(draws["x"], draws["y"], strict=True)) == {(4.5, 0.2), (4.7, 0.4), (4.6, 0.3)}


@pytest.mark.parametrize(
    ("names", "call", "files", "expected"),
    [
        ("mu, d2", 'draws("s.csv")', {"s.csv": STAN}, [0.2, -0.8]),
        ("a", 'draws("CODAchain1.txt")', {"CODAchain1.txt": CHAIN, "CODAindex.txt": INDEX}, [4.6]),
        ("d21", 'draws("c.txt", index="i.txt")', {"c.txt": CHAIN, "i.txt": INDEX}, [0.3]),
    ],
)
def test_the_call_that_an_error_offers_reads_the_file(names, call, files, expected):
    offered = re.search(r"`(draws\(.*\))`", first_error(names, call, files).hint)[1]
    assert means(load(names, offered, files)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "chain", "index", "words"),
    [
        ('columns=["a"]', CHAIN, INDEX, "needs 2 names in quotes"),
        ("thin=2", CHAIN, INDEX, "takes the name of a file"),
        ('columns=["a", "b"]', CHAIN, "a 1 3\nb 4 7\n", "lists 7 lines, but `c.txt` has 6"),
        ('columns=["a", "b"]', CHAIN, "a 1 2\nb 3 6\n", "start again"),
        ('columns=["a", "b"]', CHAIN.replace("1003  0.3", "1004  0.3"), "a 1 3\nb 4 6\n", "do not pair up"),
        ('columns=["a", "b"]', CHAIN.replace("4.7", "NA"), "a 1 3\nb 4 6\n", "not a draw"),
        ('columns=["a", "b"]', CHAIN, CHAIN, "not a line of a CODA index"),
    ],
)
def test_is_refused_with_the_cause(arguments, chain, index, words):
    call = f'draws("c.txt", index="i.txt", {arguments})'
    assert words in first_error("x, y", call, {"c.txt": chain, "i.txt": index}).message


def test_the_index_file_is_confined_too():
    assert first_error("a", 'draws("c.txt", index="../i.txt")', {"c.txt": CHAIN}, confine=True).code == "outside-file"
