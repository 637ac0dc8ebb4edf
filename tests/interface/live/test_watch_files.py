"""`sojourn watch` follows every file of a model, even while the model is broken."""

from pathlib import Path

from sojourn.live.watch.reading import WatchOptions
from sojourn.live.watch.sliders import apply_sliders, build_sliders

BASE = 'payoff cost\nparam price = 100 range 50 .. 150\ntable t from "t.csv"\nstrategy A\n    cost = price + t[0]\n'


def test_it_follows_used_files_and_those_that_are_missing():
    options = WatchOptions("main.sjn", None, {}, None)
    Path("main.sjn").write_text('use "parts/base.sjn"\n')
    snapshot = options.read([])
    assert snapshot.model is None
    assert snapshot.stamps[Path("parts/base.sjn")] is None

    Path("parts").mkdir()
    Path("parts/base.sjn").write_text(BASE)
    assert options.read([]).stamps[Path("parts/t.csv")] is None

    Path("parts/t.csv").write_text("k,v\n0,1\n")
    snapshot = options.read([])
    assert set(snapshot.stamps) == {Path("main.sjn"), Path("parts/base.sjn"), Path("parts/t.csv")}
    moved = apply_sliders(snapshot.model, build_sliders(snapshot.model), {"price": 60.0})
    assert moved.base_case.totals.item() == 61
    assert Path("parts/base.sjn").read_text() == BASE
