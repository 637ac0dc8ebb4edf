"""The page of `sojourn watch`, in a browser, while its files are saved and its sliders moved."""

import re
import shutil
import threading
from pathlib import Path

import pytest
from playwright.sync_api import expect
from trex import chance, decision, end, write
from watch_page import CHAIN, PATIENCE, TREE, enter, save, shows

import sojourn
from sojourn.diagrams.options import DiagramOptions
from sojourn.live.watch import parts, session, sliders
from sojourn.live.watch.drawing import draw_diagram

PRICES = 'payoff cost\ntable prices from "{}"\nstrategy Treat\n    cost = prices.price[1]\n'


def cells(html):
    return re.findall("<td[^>]*>(.*?)</td>", html)


def test_every_way_of_saving_refreshes(watch):
    page, model = watch(TREE), Path("model.sjn")
    shows(page, "600")
    save(TREE.replace("1000", "2000"))
    shows(page, "1,100")
    save(TREE.replace("1000", "3000"), "draft")
    Path("draft").replace(model)
    shows(page, "1,600")
    model.unlink()
    expect(page.locator("#faults")).to_contain_text("There is no file")
    for cost in range(4000, 4021):
        save(TREE.replace("1000", str(cost)))
    shows(page, "2,110")


def test_it_follows_a_used_file_from_before_it_exists(watch):
    page = watch('use "tree.sjn"\n')
    expect(page.locator("#faults")).to_contain_text("There is no file")
    save(TREE.replace("cost = price", "cost = prize"), "tree.sjn")
    expect(page.locator(".error")).to_contain_text("tree.sjn, line 5")
    save(TREE, "tree.sjn")
    shows(page, "600")
    enter(page, "price", "50")
    shows(page, "550", "moved")


def test_a_broken_model_keeps_its_last_results_as_stale_and_shows_the_line(watch):
    broken = TREE.replace("cost = price", "cost = prize")
    page = watch(broken)
    expect(page.locator(".error pre")).to_have_text("cost = prize")
    expect(page.locator(".error")).to_contain_text("model.sjn, line 5")
    expect(page.locator("#results")).to_be_hidden()
    save(TREE)
    shows(page, "600")
    expect(page.locator(".fault, .tag:visible")).to_have_count(0)
    save(broken)
    shows(page, "600", "broken")
    expect(page.locator("#results .tag")).to_be_visible()
    expect(page.locator("mark").last).to_have_text("prize")
    expect(page.locator("[type=range]").first).to_be_disabled()
    page.stop_server()
    shows(page, "600", "gone")
    expect(page.locator("#banner")).to_contain_text("has stopped")


def test_data_files_are_followed_when_missing_renamed_or_linked(watch):
    page = watch(PRICES.format("data/prices.csv"))
    expect(page.locator("#faults")).to_contain_text("There is no file")
    Path("data").mkdir()
    save("key,price\n1,11\n", "data/prices.csv")
    shows(page, "11")
    Path("linked.csv").symlink_to("data/real.csv")
    save("key,price\n1,22\n", "data/real.csv")
    save(PRICES.format("linked.csv"))
    shows(page, "22")
    save("key,price\n1,33\n", "data/real.csv")
    shows(page, "33")
    shutil.rmtree("data")
    shows(page, "33", "broken")
    Path("data").mkdir()
    save("key,price\n1,44\n", "data/real.csv")
    shows(page, "44")


def test_a_treeage_file_is_followed(watch):
    def saved(pay):
        return write(decision(chance("Treat", end("Ill", pay, 0.5), end("Well", 0, "#"))))

    page = watch(model=saved(10))
    shows(page, "5")
    saved(30)
    shows(page, "15")


def test_a_slow_older_save_neither_holds_up_nor_overwrites_a_newer(watch, monkeypatch):
    entered, release, results = threading.Event(), threading.Event(), parts.build_results

    def slow_at_first(*arguments):
        if not entered.is_set():
            entered.set()
            release.wait(2 * PATIENCE / 1000)
        return results(*arguments)

    monkeypatch.setattr(parts, "build_results", slow_at_first)
    monkeypatch.setattr(session, "_PATIENCE", 0.05)
    page = watch(TREE)
    assert entered.wait(PATIENCE / 1000)
    save(TREE.replace("1000", "2000"))
    shows(page, "1,100")
    release.set()
    for thread in page.served._computing.running:
        thread.join()
    page.reload()
    shows(page, "1,100")


def test_sliders_give_the_results_of_set_and_leave_the_file(watch):
    page = watch(model="teaching_tree")
    model = sojourn.load("teaching_tree")
    slider = page.locator(".slider").first
    slider.locator("[type=range]").press("End")
    expect(page.locator("[data-state=moved] #settings")).to_be_visible()
    name, value = page.locator("#settings code").inner_text().split(" = ")
    moved = cells(model.set(**{name: value}).run()._repr_html_())
    assert cells(page.locator("#results .tables").inner_html()) == moved != cells(model.run()._repr_html_())
    slider.get_by_role("button", name="Reset").click()
    expect(page.locator("[data-state=good] #results td")).to_have_text(cells(model.run()._repr_html_()))
    expect(page.locator("#settings")).to_be_hidden()


def test_sliders_outlive_saves_until_their_value_is_edited(watch):
    page = watch(TREE)
    enter(page, "price", "1,234")
    expect(page.locator(".wrong:visible")).to_contain_text("Not used")
    enter(page, "price", "120")
    enter(page, "p", "30%")
    shows(page, "420", "moved")
    assert Path("model.sjn").read_text() == TREE
    enter(page, "p", "1.5")
    shows(page, "420", "broken")
    expect(page.locator("#banner")).to_contain_text("sliders’ values break the model")
    expect(page.locator("#settings")).to_contain_text("p = 0.3")
    enter(page, "p", "")
    shows(page, "620", "moved")
    enter(page, "p", "0.3")
    save("nonsense (")
    expect(page.locator("#status")).to_contain_text("has errors")
    save(TREE.replace("1000", "2000"))
    shows(page, "720", "moved")
    save(TREE.replace("price = 100", "price = 90"))
    shows(page, "390", "moved")
    expect(page.locator("#released")).to_contain_text("price")
    page.get_by_role("button", name="Reset all").click()
    shows(page, "590")


def test_sliders_of_columns_followers_and_set_params(watch):
    lines = """payoff cost
table fees
    key fee
    1 10
    2 200
param fees.fee range ±50%
param fixed = 1 range 0 .. 9
param price = 1000 range ±50%
param double = 2 * price range ±10%
strategy Treat
    cost = fees.fee[1] + fees.fee[2] + double + fixed
"""
    page = watch(lines, changes={"fixed": "2 * fixed"})
    shows(page, "2,212")
    expect(page.locator(".slider code")).to_have_text(["fees.fee", "price", "double"])
    enter(page, "fees.fee", "100")
    shows(page, "2,317", "moved")
    enter(page, "price", "1500")
    shows(page, "3,317", "moved")
    expect(page.locator("[data-name=double] [type=text]")).to_have_value("3000")
    enter(page, "double", "2000")
    shows(page, "2,317", "moved")


def test_a_chain_has_both_diagrams_and_a_trace_and_labels_stay_text(watch):
    label = "<img src=x id=planted>"
    page = watch(f'title "{label}"\n{CHAIN}strategy A "{label}"\nlet idle = 1 // {label}\n')
    expect(page.locator("#trace td").nth(4)).to_have_text("0.500")
    expect(page.locator("#diagram img")).to_have_attribute("alt", "The diagram of the states")
    page.get_by_role("button", name="Tree").click()
    expect(page.locator("#diagram img")).to_have_attribute("alt", "The diagram of the tree")
    shown = "[...document.images].filter(image => !image.hidden)"
    assert page.evaluate(f"Promise.all({shown}.map(image => image.decode()))") == [None, None]
    for place in ("h1", "#results", ".warning pre"):
        expect(page.locator(place)).to_contain_text(label)
    expect(page.locator("#planted")).to_have_count(0)
    save(TREE)
    shows(page, "600")
    expect(page.locator("#trace")).to_be_hidden()


def test_a_model_that_must_be_simulated_says_so(watch):
    text = "trait size ~ uniform(0, 2)\n" + CHAIN.replace("cost = price", "cost = price * size")
    page = watch(text)
    enter(page, "price", "120")
    expected = sojourn.loads(text).set(price=120).simulate(20_000, workers=1)
    expect(page.locator("[data-state=moved] #results td")).to_have_text(cells(expected._repr_html_()))
    expect(page.locator("#results .note")).to_contain_text("20,000 people")
    expect(page.locator("#trace details")).to_contain_text("20,000 simulated people")


def test_a_diagram_past_the_limit_is_cut_and_says_so():
    states = "".join(f"state S{n}\n    -> S{n + 1}: 1\n" for n in range(120))
    model = sojourn.loads(f"horizon 2 years\ntiming start\nstart S0\n{states}state S120 absorbing\n")
    drawn = draw_diagram(model._checked, DiagramOptions("states"), "model.sjn", []).part
    assert "cut here after 4 steps" in drawn["note"]
    assert drawn["image"]["address"].startswith("data:image/svg+xml")


def test_a_column_moved_to_an_impossible_value_gives_no_results():
    table = "table risks\n    key p\n    1 0.8\nparam risks.p range ±50%\n"
    compiled = sojourn.loads(table + CHAIN.replace("Dead: 0.5", "Dead: risks.p[1]"))._checked
    with pytest.raises(sojourn.ModelError, match="at its highest the model is invalid"):
        sliders.apply_sliders(compiled, sliders.build_sliders(compiled), {"risks.p": 100.0})


def test_correlated_params_follow_a_slider_until_their_own_is_moved(watch):
    joint = "param a, b = 10, 20 ~ mvnormal(cov=[[4, -6], [-6, 16]])"
    page = watch(f"payoff cost\n{joint}\nstrategy Treat\n    cost = 100 * a + b\n")
    shows(page, "1,020")
    enter(page, "a", "12")
    shows(page, "1,217", "moved")
    expect(page.locator("[data-name=b] [type=text]")).to_have_value("17")
    expect(page.locator("body")).to_contain_text("b = 17")
    enter(page, "b", "20")
    shows(page, "1,220", "moved")


@pytest.mark.parametrize(("moved", "value"), [({"a": 2.5}, 2.5), ({"fees.fee": 100.0}, 2.95)])
def test_columns_and_set_params_follow_a_slider_too(moved, value):
    Path("d.csv").write_text("a,b,fees.fee[1]\n1,10,100\n2,20,200\n3,30,300\n")
    lines = 'payoff cost\ntable fees\n    key fee\n    1 200\nparam a, b, fees.fee ~ draws("d.csv")\n'
    model = sojourn.loads(f"{lines}strategy S\n    cost = a + b + fees.fee[1]\n", set={"b": "2 * b"})._checked
    changed = sliders.apply_sliders(model, sliders.build_sliders(model), moved)
    assert changed.base_case.accounts.item() == pytest.approx((1 + 2 * 10 + 100) * value)
