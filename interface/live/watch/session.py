"""What the page shows, kept up with the files and the sliders.

Only one computation of the numbers is awaited at a time, so an older one cannot overtake a newer. Figures are slower.
They are drawn beside the numbers, and dropped if those have moved on.
"""

import asyncio
import gc
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sojourn.analysis.cea.incremental import IncrementalAnalysis
from sojourn.analysis.errors import CallError
from sojourn.analysis.validation.checked import CheckedModel
from sojourn.grammar.diagnostics import Diagnostic
from sojourn.live.stamps import read_stamps
from sojourn.live.watch import parts
from sojourn.live.watch.drawing import FORMATS, Download, Drawing, draw_diagram
from sojourn.live.watch.files import FileWatcher
from sojourn.live.watch.reading import Snapshot, WatchOptions
from sojourn.live.watch.sliders import ParamSlider, apply_sliders, build_sliders, describe_sliders, find_outdated
from sojourn.live.watch.switches import Choices, Switches
from sojourn.render.output import to_diagnostics

T = TypeVar("T")
_FIGURES = {"diagram", "frontier", "trace"}
_PATIENCE = 1.0  # seconds for which a new save waits for an older one to finish
_PAUSE = 0.15  # seconds before a plot, which would slow a slider that is still moving


class _BackgroundThreads:
    """Runs functions in daemon threads, which Ctrl-C need not wait for. A cancelled call runs on, to no effect."""

    def __init__(self) -> None:
        self._started: list[threading.Thread] = []

    @property
    def running(self) -> list[threading.Thread]:
        """The threads that have not ended, including those of cancelled calls."""
        return [thread for thread in self._started if thread.is_alive()]

    async def call(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run `work(*arguments)` in a new thread, and await its result."""
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(work(*arguments))
            except Exception as problem:
                future.set_exception(problem)

        self._started = [*self.running, threading.Thread(target=run, daemon=True)]
        self._started[-1].start()
        return await asyncio.wrap_future(future)


@dataclass(frozen=True)
class _Solved:
    """The last model that gave results."""

    model: CheckedModel
    analysis: IncrementalAnalysis
    switches: Switches
    moved: dict[str, float]
    settings: list[str]  # `moved`, in words


class Session:
    """The state of the live page. Every open page shows `state`, and has an event in `listeners` to hear of changes."""

    def __init__(self, options: WatchOptions) -> None:
        self._options, self._watcher = options, FileWatcher(self.saved)
        self._snapshot = Snapshot(None, (), read_stamps(options.paths))
        self._watcher.follow(self._snapshot.stamps)
        self._sliders: dict[str, ParamSlider] = {}
        self._shown: _Solved | None = None
        self._choices = Choices()
        self._diagram: Drawing | None = None
        self._unread = True
        self._computing, self._drawing = _BackgroundThreads(), _BackgroundThreads()
        self._to_compute, self._to_draw = asyncio.Event(), asyncio.Event()
        self._to_compute.set()
        self.listeners: set[asyncio.Event] = set()
        self.state: dict[str, Any] = {
            "file": Path(options.model).name,
            "options": _format_flags(options),
            "busy": True,
            "broken": None,  # or by what: "file" or "sliders"
            "moved": {},
            "released": [],
            "suspects": [],  # the sliders that may have broken the model
            "formats": FORMATS,
            "drawing": [],  # the figures that are behind the results
        }

    async def run(self) -> None:
        """Watch the files, compute the results and draw the figures, until cancelled."""
        await asyncio.gather(self._watcher.run(), self._compute(), self._draw())

    def saved(self) -> None:
        """Note that a file has changed, so that the model is read again."""
        self._unread = True
        self._to_compute.set()
        self._publish(busy=True)

    def handle_message(self, message: object) -> bool:
        """Act on a page's message, such as `{"move": "price", "to": 5}`. Returns whether it was valid."""
        moved = self.state["moved"]
        match message:
            case {"move": str(name), "to": float(value)} if self._can_move(name, value):
                moved = moved | {name: value}
                # Beside other moves, the file's value may hold a param that would follow them.
                self._move({} if moved == {name: self._sliders[name].parameter.base} else moved)
            case {"reset": str(name)} if name in self._sliders:
                self._move({key: to for key, to in moved.items() if key != name})
            case {"reset": True}:
                self._move({})
            case {"switch": str(name), "to": value}:
                return self._switch(name, value)
            case _:
                return False
        return True

    async def export_diagram(self, kind: str) -> Download:
        """The diagram as a file, once it has caught up with the sliders and switches."""
        while self.state["busy"] or "diagram" in self.state["drawing"]:
            await asyncio.sleep(_PAUSE)
        if self.state["broken"]:
            raise CallError("The diagram is stale, since the model is broken.", "Mend the fault first.")
        if (drawing := self._diagram) is None:
            raise CallError("There is no diagram to save.")
        return await self._drawing.call(drawing.export, kind)

    def _switch(self, name: str, value: object) -> bool:
        if self._shown is None or (choices := self._shown.switches.choose(self._choices, name, value)) is None:
            return False
        self._choices = choices
        self._redraw(_FIGURES if name == "subgroup" else {"diagram"}, switches=self._shown.switches.positions(choices))
        return True

    def _can_move(self, name: str, value: float) -> bool:
        return name in self._sliders and self._sliders[name].accepts(value)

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
            self._fail("file", to_diagnostics(problem))

    async def _read(self) -> None:
        self._unread, before = False, self._snapshot.stamps
        snapshot = await self._computing.call(self._options.read, list(before))
        self._watcher.follow(snapshot.stamps)
        self._snapshot = Snapshot(None, snapshot.diagnostics, snapshot.stamps)
        sliders = await self._computing.call(build_sliders, snapshot.model) if snapshot.model else self._sliders
        self._snapshot = snapshot
        if read_stamps(snapshot.stamps) != snapshot.stamps:
            self.saved()
        if not self._unread:  # or this may be half of a save, which must not cost anyone their sliders
            gone, moved = find_outdated(self._sliders, sliders), self.state["moved"]
            self._sliders = sliders
            kept = {name: value for name, value in moved.items() if name not in gone}
            released = self.state["released"] if snapshot.stamps == before else []  # one save can be noticed twice
            self._publish(moved=kept, released=released + [name for name in moved if name in gone])

    async def _solve(self) -> None:
        saved_model, sliders, moved = self._snapshot.model, self._sliders, self.state["moved"]
        if saved_model is None:
            self._fail("file", self._snapshot.diagnostics)
            return

        def work() -> tuple[_Solved, dict[str, Any]]:
            model = apply_sliders(saved_model, sliders, moved)
            settings = describe_sliders(saved_model, sliders, moved)
            results, diagnostics, analysis = parts.build_results(model, settings, self._options.x, self._options.y)
            solved = _Solved(model, analysis, Switches(model), moved, settings)
            return solved, {
                "title": model.title,
                "results": results,
                "faults": parts.build_faults(diagnostics),
                "sliders": [slider.to_dict(model, moved) for slider in sliders.values()],
                "offer": solved.switches.offer(),
            }

        try:
            solved, updates = await self._computing.call(work)
        except Exception as problem:
            listed = [slider.to_dict(saved_model, {}) for slider in sliders.values()]
            self._publish(sliders=listed, suspects=self._find_suspects(moved))
            self._fail("sliders" if moved else "file", to_diagnostics(problem))
            return
        if not self._unread:
            self._shown, self._choices = solved, solved.switches.keep(self._choices)
            self._redraw(_FIGURES, switches=solved.switches.positions(self._choices), broken=None, **updates)

    def _find_suspects(self, moved: dict[str, float]) -> list[str]:
        """The sliders that have moved since the last results, or else all that are moved."""
        sound = self._shown.moved if self._shown else {}
        return [name for name, value in moved.items() if sound.get(name) != value] or list(moved)

    def _fail(self, cause: str, diagnostics: tuple[Diagnostic, ...]) -> None:
        if not self._unread:
            self._publish(broken=cause, faults=parts.build_faults(diagnostics))

    async def _draw(self) -> None:
        while await self._to_draw.wait():
            self._to_draw.clear()
            for name in list(self.state["drawing"]):
                try:
                    figure = await self._figure(name)
                except Exception as problem:
                    figure = {"note": to_diagnostics(problem)[0].message}
                if self._to_draw.is_set():
                    break
                self._publish(drawing=[other for other in self.state["drawing"] if other != name], **{name: figure})
            else:
                _collect_garbage()

    async def _figure(self, name: str) -> parts.JsonObject | None:
        """Draw the diagram, the frontier or the trace. None if newer results have made it needless."""
        assert self._shown is not None
        shown, choices = self._shown, self._choices
        if name == "diagram":
            self._diagram, options = None, shown.switches.options(choices)
            drawing = await self._drawing.call(draw_diagram, shown.model, options, self.state["file"], shown.settings)
            self._diagram = drawing
            return drawing.part
        await asyncio.sleep(_PAUSE)
        while self.state["busy"]:
            await asyncio.sleep(_PAUSE)
        if self._to_draw.is_set():
            return None
        subgroup = shown.switches.subgroup(choices)
        if name == "frontier":
            return await self._drawing.call(parts.build_frontier, shown.analysis, subgroup)
        return await self._drawing.call(parts.build_trace, shown.model, shown.analysis, subgroup)


def _format_flags(options: WatchOptions) -> list[str]:
    named = [f"--scenario {name}" for name in options.scenarios or ()]
    if options.wtp:
        named.append(f"--wtp {options.wtp}")
    named += [f"--{flag} {name}" for flag, name in (("x", options.x), ("y", options.y)) if name]
    return named + [f"--set {name}={formula}" for name, formula in options.changes.items()]


def _collect_garbage() -> None:
    """Collect now: commands seldom do, and this one runs all day. Freezing spares later passes over the libraries."""
    gc.collect()
    if not gc.get_freeze_count():
        gc.freeze()
