"""What the page shows, kept up with the files and the sliders.

Only one computation of the numbers is awaited at a time, so an older one cannot overtake a newer. Figures are slower.
They are drawn beside the numbers, and dropped if those have moved on.
"""

from __future__ import annotations

import asyncio
import gc
from pathlib import Path
from typing import Any

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.live.stamps import stamps_of
from sojourn.live.watch import parts
from sojourn.live.watch.files import Watcher
from sojourn.live.watch.reading import Reading, Subject
from sojourn.live.watch.sliders import Slider, outdated, sliders_of, under
from sojourn.live.watch.threads import Threads
from sojourn.render.output import faults_of

_PATIENCE = 1.0  # seconds for which a new save waits for an older one to finish
_PAUSE = 0.15  # seconds before a plot, which would slow a slider that is still moving


class Session:
    """Every open page shows `state`, and has an event among the `listeners` that is set when it changes."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._watcher = subject, Watcher(self.saved)
        self._reading = Reading(None, (), stamps_of(subject.paths))
        self._watcher.follow(self._reading.stamps)
        self._sliders: dict[str, Slider] = {}
        self._shown: CheckedModel | None = None
        self._unread = True
        self._computing, self._drawing = Threads(), Threads()
        self._to_compute, self._to_draw = asyncio.Event(), asyncio.Event()
        self._to_compute.set()
        self.listeners: set[asyncio.Event] = set()
        self.state: dict[str, Any] = {
            "file": Path(subject.model).name,
            "options": _options(subject),
            "busy": True,
            "broken": None,  # or by what: "file" or "sliders"
            "moved": {},
            "released": [],
            "view": None,
            "subgroup": None,
            "drawing": [],  # the figures that are behind the results
        }

    async def run(self) -> None:
        await asyncio.gather(self._watcher.run(), self._compute(), self._draw())

    def saved(self) -> None:
        self._unread = True
        self._to_compute.set()
        self._publish(busy=True)

    def obey(self, order: object) -> bool:
        """Take an order from a page, if it is a valid one."""
        moved, results = self.state["moved"], self.state.get("results", {"views": [], "subgroups": []})
        match order:
            case {"move": str(name), "to": float(value)} if name in self._sliders and self._sliders[name].takes(value):
                moved = moved | {name: value}
                # Beside other moves, the file's value may hold a param that would follow them.
                self._move({} if moved == {name: self._sliders[name].parameter.base} else moved)
            case {"reset": str(name)} if name in self._sliders:
                self._move({key: to for key, to in moved.items() if key != name})
            case {"reset": True}:
                self._move({})
            case {"view": str(view)} if view in results["views"]:
                self._redraw({"diagram"}, view=view)
            case {"subgroup": str(name)} if name in dict(results["subgroups"]):
                self._redraw({"diagram", "trace"}, subgroup=name)
            case _:
                return False
        return True

    def _publish(self, **changes: Any) -> None:
        self.state |= changes
        for listener in self.listeners:
            listener.set()

    def _move(self, moved: dict[str, float]) -> None:
        self._to_compute.set()
        self._publish(moved=moved, released=[], busy=True)

    def _redraw(self, figures: set[str], **changes: Any) -> None:
        self._to_draw.set()
        self._publish(drawing=sorted(figures.union(self.state["drawing"])), **changes)

    async def _compute(self) -> None:
        while await self._to_compute.wait():
            self._to_compute.clear()
            task = asyncio.ensure_future(self._refresh())
            while not task.done():
                await asyncio.wait([task], timeout=_PATIENCE)
                if self._unread and len(self._computing.running) < 2:  # more would only starve each other
                    task.cancel()
                    break
            self._publish(busy=self._to_compute.is_set())

    async def _refresh(self) -> None:
        try:
            if self._unread:
                await self._read()
            if not self._unread:
                await self._solve()
        except Exception as problem:
            self._fail("file", faults_of(problem))

    async def _read(self) -> None:
        self._unread, before = False, self._reading.stamps
        reading = await self._computing.call(self._subject.read, list(before))
        self._watcher.follow(reading.stamps)
        self._reading = Reading(None, reading.diagnostics, reading.stamps)
        sliders = await self._computing.call(sliders_of, reading.model) if reading.model else self._sliders
        self._reading = reading
        if stamps_of(reading.stamps) != reading.stamps:
            self.saved()
        if not self._unread:  # or this may be half of a save, which must not cost anyone their sliders
            gone, moved = outdated(self._sliders, sliders), self.state["moved"]
            self._sliders = sliders
            kept = {name: value for name, value in moved.items() if name not in gone}
            told = self.state["released"] if reading.stamps == before else []  # one save can be noticed twice
            self._publish(moved=kept, released=told + [name for name in moved if name in gone])

    async def _solve(self) -> None:
        written, sliders, moved = self._reading.model, self._sliders, self.state["moved"]
        if written is None:
            self._fail("file", self._reading.diagnostics)
            return

        def work() -> tuple[CheckedModel, dict[str, Any]]:
            model = under(written, sliders, moved)
            results, diagnostics = parts.results(model, [sliders[name].setting(to) for name, to in moved.items()])
            listed = [slider.to_dict(model) for slider in sliders.values()]
            return model, {"results": results, "faults": parts.faults(diagnostics), "sliders": listed}

        try:
            model, found = await self._computing.call(work)
        except Exception as problem:
            self._publish(sliders=[slider.to_dict(written) for slider in sliders.values()])
            self._fail("sliders" if moved else "file", faults_of(problem))
            return
        if not self._unread:
            self._shown = model
            view = _kept(self.state["view"], found["results"]["views"])
            subgroup = _kept(self.state["subgroup"], list(model.declarations.subgroups))
            self._redraw({"diagram", "trace"}, view=view, subgroup=subgroup, title=model.title, broken=None, **found)

    def _fail(self, cause: str, diagnostics: tuple[Diagnostic, ...]) -> None:
        if not self._unread:
            self._publish(broken=cause, faults=parts.faults(diagnostics))

    async def _draw(self) -> None:
        while await self._to_draw.wait():
            self._to_draw.clear()
            for name in list(self.state["drawing"]):
                try:
                    figure = await self._figure(name)
                except Exception as problem:
                    figure = {"note": faults_of(problem)[0].message}
                if self._to_draw.is_set():
                    break
                self._publish(drawing=[other for other in self.state["drawing"] if other != name], **{name: figure})
            else:
                _tidy()

    async def _figure(self, name: str) -> parts.Part | None:
        """None if it is no longer wanted."""
        model, view, subgroup = self._shown, self.state["view"], self.state["subgroup"]
        assert model is not None
        if name == "diagram":
            return await self._drawing.call(parts.diagram, model, view, subgroup)
        await asyncio.sleep(_PAUSE)
        while self.state["busy"]:
            await asyncio.sleep(_PAUSE)
        return None if self._to_draw.is_set() else await self._drawing.call(parts.trace, model, subgroup)


def _kept(choice: str | None, choices: list[str]) -> str | None:
    return choice if choice in choices else next(iter(choices), None)


def _options(subject: Subject) -> list[str]:
    named = [f"--scenario {name}" for name in subject.scenarios or ()]
    if subject.wtp:
        named.append(f"--wtp {subject.wtp}")
    return named + [f"--set {name}={formula}" for name, formula in subject.changes.items()]


def _tidy() -> None:
    """Commands seldom collect garbage, and this one runs all day. The libraries' objects need only one look."""
    gc.collect()
    if not gc.get_freeze_count():
        gc.freeze()
