"""The teaching models give what a hand calculation gives."""

import pytest

import sojourn


def results(name: str) -> dict[str, dict]:
    return {row["strategy"]: row for row in sojourn.load(name).run().to_dict()["results"]}


def chain_by_hand(rr: float, prevention: float) -> dict[str, float]:
    well, sick, cost, qaly = 1.0, 0.0, 0.0, 0.0
    for year in range(21):
        discount, weight = 1.03**-year, 0.5 if year in (0, 20) else 1
        cost += weight * discount * (well * prevention + sick * 3000)
        qaly += weight * discount * (well + sick * 0.6)
        falling_ill = well * 0.1 * rr
        if year < 20:
            cost += discount * falling_ill * 1500
        well, sick = well * 0.99 - falling_ill + sick * 0.2, sick * 0.72 + falling_ill
    return {"cost": cost, "qaly": qaly}


@pytest.mark.parametrize("name", ["teaching_tree", "teaching_chain"])
def test_a_starter_has_no_warning_and_every_sum_is_proved(name):
    found = sojourn.check(name).to_dict()
    assert found["diagnostics"] == []
    assert {node["verdict"] for node in found["nodes"]} == {"proved"}


def test_tree():
    rows = results("teaching_tree")
    assert rows["Medicine"]["payoffs"] == pytest.approx({"cost": 1000 + 0.4 * 5000, "qaly": 0.6 * 10 + 0.4 * 7})
    assert rows["Surgery"]["payoffs"] == pytest.approx(
        {"cost": 9000 + 0.98 * 0.1 * 5000, "qaly": 0.98 * (0.9 * 10 + 0.1 * 7)}
    )
    assert rows["Surgery"]["icer"] == pytest.approx(6490 / 0.706)
    assert rows["Surgery"]["best"]


def test_chain():
    rows, usual, drug = results("teaching_chain"), chain_by_hand(1, 0), chain_by_hand(0.6, 900)
    assert rows["Usual"]["payoffs"] == pytest.approx(usual, rel=1e-12)
    assert rows["Drug"]["payoffs"] == pytest.approx(drug, rel=1e-12)
    assert rows["Drug"]["icer"] == pytest.approx((drug["cost"] - usual["cost"]) / (drug["qaly"] - usual["qaly"]))
    assert rows["Drug"]["best"]
