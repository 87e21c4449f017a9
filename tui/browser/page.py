"""The browser's screen."""

import asyncio
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from otolab.engine.acquisition.messages import Role
from otolab.engine.browsing import pictures
from otolab.engine.browsing.signal import Band
from otolab.engine.browsing.subject import Shown, Subject
from otolab.engine.figures.spec import Plot
from otolab.storage.errors import InputError, Notice, OtolabError
from otolab.storage.recording import Layout
from otolab.storage.sweep import ACCEPTED
from otolab.tui import typed
from otolab.tui.browser import drawing, words
from otolab.tui.browser.place import Place
from otolab.tui.lab import Lab
from otolab.tui.look import Tone, joined, lines, plain
from otolab.tui.plots.grid import Grid
from otolab.tui.plots.widget import DrawnView
from otolab.tui.screens.base import Page, flow
from otolab.tui.screens.dialogs import Ask, Pick, Tell
from otolab.tui.widgets.readout import Line

SIGNAL, SWEEPS, RUN, SPECTRUM = VIEWS = ("signal", "single sweeps", "whole run", "spectrum")
GROW_EVERY_S = 0.5
_SETTLED_S = 0.05  # for the first page to reach the terminal before any analysis starts
_LANE_ROWS = (2, 1, 1000, 4)
_LEAST_WIDTH, _LEAST_HEIGHT = 50, 8
_RUN_STEPS = 40  # of Left or Right, across the whole run


class _NotWantedError(Exception):
    """The operator has gone on to something else."""


def _key(
    keys: str, action: str, name: str = "", shown_as: str | None = None, tip: str = ""
) -> Binding:
    return Binding(keys, action, name, show=bool(name), key_display=shown_as, tooltip=tip)


class BrowserPage(Page):
    HELP = """
    There are four views: the signal, single sweeps, the whole run, and the spectrum of the page.
    Above the signal each sweep has a sign: │ counts, × was rejected, ○ is left out by hand. The one
    in hand is lit. ▾ is any other event. Gaps and stretches that are left out are grey.

    Among single sweeps, Up and Down choose the sweep, and Left and Right the channel. Over the
    whole run, the response is the average's peak less its trough, so noise alone has a size too.

    Leave a thing out for a cause, such as a swallow, and never because it spoils the response. The
    samples are always kept. From a file nothing is stored: import it first.
    """
    KEY_ROWS = 2
    BINDINGS: ClassVar[list[BindingType]] = [
        _key("right", "across(1)", "scroll", "←→", "Scroll a quarter of a page"),
        _key("left", "across(-1)"),
        _key("down", "down(1)", "choose", "↑↓", "Choose a channel; among sweeps, a sweep"),
        _key("up", "down(-1)"),
        _key("plus,equals_sign", "zoom(-1)", "zoom", "+ -", "Zoom in or out"),
        _key("minus", "zoom(1)"),
        _key("v", "view", "view", tip="Show the signal, sweeps, whole run or spectrum"),
        _key("f", "filter", "filter", tip="Show the signal raw or filtered"),
        _key("g", "gain(0.5)", "gain", "g G", "Draw the signal larger or smaller"),
        _key("G", "gain(2)"),
        _key("n", "sweep(1)", "sweep", "n p", "Take the next sweep, or the previous"),
        _key("p", "sweep(-1)"),
        _key("x", "leave_out", "leave out", tip="Leave out a sweep, a stretch or a channel"),
        _key("u", "take_back", "undo", tip="Take back in what was left out"),
        _key("r", "other_run", "run", tip="Show another run or response"),
        _key("t", "time", "go to", tip="Go to a time"),
        _key("d", "details", "details", tip="Read the result and all warnings in full"),
        _key("pagedown", "page(1)", "", "PgUp/Dn", "Turn a whole page"),
        _key("pageup", "page(-1)"),
        _key("end", "end(1)", "", "Home/End", "Go to the start or the end; End follows a live run"),
        _key("home", "end(-1)"),
        _key("right_square_bracket", "channels(1)", "", "[ ]", "Turn a page of channels"),
        _key("left_square_bracket", "channels(-1)"),
        _key("c", "lanes", tip="Show more channels or fewer"),
        _key("j", "rejected", tip="Jump to the next sweep that does not count"),
        _key("b", "band", tip="Type the filter's band"),
        _key("escape", "back", "back", tip="Go back"),
    ]

    def __init__(self, browsed: Subject, glanced: Shown) -> None:
        super().__init__()
        self.browsed, self.place = browsed, Place(glanced)
        self.view = SIGNAL
        self.picture, self.result = DrawnView(self._draw), Line()
        self.judged = False
        self._busy = asyncio.Lock()  # the subject does one thing at a time
        self._run_plots: tuple[object, list[Plot]] = (None, [])
        self._run_wanted: object = None
        self._can_undo, self._advice = False, ""

    def body(self) -> ComposeResult:
        yield self.picture
        yield self.result

    def subject(self) -> Text:
        return joined(plain(self.browsed.title, "bold"), self.place.shown.label)

    def is_simulated(self) -> bool:
        return self.browsed.simulated

    def on_mount(self) -> None:
        self.draw_title()
        self._redraw()
        self.call_after_refresh(self.set_timer, _SETTLED_S, self._judge_first)
        self.set_interval(GROW_EVERY_S, self._grow)

    def on_unmount(self) -> None:
        self._run_wanted = None

    # Work in other threads, so that Space is always heard

    async def _update(self, work: Callable[[], Shown]) -> None:
        async with self._busy:
            browsed, shown = self.browsed, await asyncio.to_thread(work)
        if browsed is self.browsed and self.is_attached:
            self.place.show(shown)
            self.judged = True
            self.draw_title()
            self._redraw(asked=False)

    @flow
    async def _judge_first(self) -> None:
        try:
            await self._update(self.browsed.judge)
        except OtolabError as error:  # the signal can still be seen, and `d` gives the cause
            shown = self.place.shown
            warnings = (Notice("not_judged", str(error)), *shown.warnings)
            self.place.show(dataclasses.replace(shown, warnings=warnings))
        finally:
            self.judged = True
            self.result.draw(self._result_line)

    @flow
    async def _grow(self) -> None:
        if self.place.shown.unfinished and self.judged and self.is_current:
            await self._update(lambda: self.browsed.grown(self.place.shown))

    def _whole_run(self) -> list[Plot] | None:
        """None while it is being read. A live run's is read again when the view is next chosen."""
        place, shown = self.place, self.place.shown
        wanted = (self.browsed, place.name, place.filter_band, shown.epoch, tuple(shown.left_out))
        if wanted != self._run_wanted:
            self._run_wanted, self._run_plots = wanted, (None, [])
            self.run_worker(self._read_whole_run(wanted, dataclasses.replace(place)))
        return self._run_plots[1] if self._run_plots[0] == wanted else None

    async def _read_whole_run(self, wanted: object, place: Place) -> None:
        def go_on(share: float) -> None:
            if wanted is not self._run_wanted:
                raise _NotWantedError

        shown = place.shown
        onsets = [sweep.sample for sweep in shown.sweeps if sweep.status == ACCEPTED]
        arguments = (shown.signal, place.name, onsets, shown.epoch, place.filter_band, go_on)
        try:
            plots = await asyncio.to_thread(pictures.over_the_run, *arguments)
        except _NotWantedError:
            return
        except (OtolabError, OSError) as error:
            self.complain(error)
            return
        if wanted is self._run_wanted:
            self._run_plots = wanted, plots
            self._redraw(asked=False)

    # Drawing

    def _draw(self, grid: Grid) -> None:
        try:
            if grid.width < _LEAST_WIDTH or grid.height < _LEAST_HEIGHT:
                grid.write(0, 0, "No room for the plot")
            elif self.view == RUN:
                drawing.draw_run(grid, self.place, self._whole_run())
            else:
                draw = {SIGNAL: drawing.draw_signal, SWEEPS: drawing.draw_raster}
                draw.get(self.view, drawing.draw_spectrum)(grid, self.place)
        except (OtolabError, OSError) as error:  # damaged samples: the other pages may be whole
            self.call_later(self.complain, error)

    def _redraw(self, *, asked: bool = True) -> None:
        """Unless the operator `asked` for it, what was last said stays."""
        if asked or self.said == self._advice:
            self.say(words.in_hand(self.place, self._next_view))
            self._advice = self.said
        self.picture.redraw()
        self.result.draw(self._result_line)
        if bool(self.place.shown.left_out) != self._can_undo:
            self._can_undo = not self._can_undo
            self.refresh_bindings()

    @property
    def _next_view(self) -> str:
        return VIEWS[(VIEWS.index(self.view) + 1) % len(VIEWS)]

    def _warnings(self) -> list[Text]:
        return words.warnings(self.place.shown, self.lab.link.signal)

    def _result_line(self, width: int) -> Text:
        return words.result_line(self.place, self._warnings(), self.judged, width)

    # Keys

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return bool(self.place.shown.left_out) if action == "take_back" else True

    def action_across(self, way: int) -> None:
        place = self.place
        if self.view == SWEEPS:
            place.step_channel(way)
        else:
            step = place.shown.signal.length // _RUN_STEPS if self.view == RUN else place.page // 4
            place.go(place.start + way * max(step, 1), by_hand=True)
        self._redraw()

    def action_down(self, way: int) -> None:
        (self.place.step_sweep if self.view == SWEEPS else self.place.step_channel)(way)
        self._redraw()

    def action_page(self, way: int) -> None:
        place = self.place
        if self.view == SWEEPS:
            place.step_sweep(way * drawing.raster_sweeps(self.picture.blank()))
        else:
            place.go(place.start + way * place.page, by_hand=True)
        self._redraw()

    def action_end(self, way: int) -> None:
        place = self.place
        place.step_sweep(way * len(place.shown.sweeps))
        place.go(way * (place.shown.signal.length + 1), by_hand=True)
        self._redraw()

    def action_channels(self, way: int) -> None:
        self.place.step_channel(way * len(drawing.lanes(self.place, self.picture.size.height)[0]))
        self._redraw()

    def action_lanes(self) -> None:
        at = _LANE_ROWS.index(self.place.lane_rows)
        self.place.lane_rows = _LANE_ROWS[(at + 1) % len(_LANE_ROWS)]
        self._redraw()

    def action_zoom(self, steps: int) -> None:
        self.place.zoom(steps)
        self._redraw()

    def action_gain(self, factor: float) -> None:
        if 1e-4 < (size_uv := self.place.size_uv * factor) < 1e9:
            self.place.size_uv, self.place.gain_by_hand = size_uv, True
        self._redraw()

    def action_sweep(self, way: int) -> None:
        self.place.step_sweep(way)
        self._redraw()

    def action_rejected(self) -> None:
        place = self.place
        out = [at for at, sweep in enumerate(place.shown.sweeps) if sweep.status != ACCEPTED]
        if not out:
            self.say("No sweep was rejected or left out.")
            return
        self.action_sweep(next((at for at in out if at > place.sweep_at), out[0]) - place.sweep_at)

    def action_view(self) -> None:
        self.view = self._next_view
        if self.place.shown.unfinished:
            self._run_wanted = None
        self._redraw()

    def _require_continuous(self) -> None:
        if self.place.shown.signal.layout is not Layout.CONTINUOUS:
            raise InputError(
                "These came cut into sweeps or averages, which are too short to filter."
            )

    def action_filter(self) -> None:
        self._require_continuous()
        self.place.filtered, self.place.size_uv = not self.place.filtered, 0.0
        self._redraw()

    @flow
    async def action_band(self) -> None:
        self._require_continuous()
        place = self.place
        band = partial(Band.typed, rate_hz=place.shown.signal.rate_hz)
        text = "In Hz, as 1 to 40. It changes what is shown, and no result. Empty goes back."
        question = Ask("Filter to which band?", text, check=lambda x: x and band(x), optional=True)
        if (answer := await self.lab.ask(question)) is not None:
            place.typed_band = band(answer) if answer else None
            place.filtered, place.size_uv = True, 0.0
            self._redraw()

    @flow
    async def action_time(self) -> None:
        place = self.place
        ends_s = (place.seconds(0), place.seconds(place.shown.signal.length))
        time_s = partial(typed.number, field="", what="Time", lowest=ends_s[0], highest=ends_s[1])
        text = f"In seconds, up to {ends_s[1]:.7g}."
        if answer := await self.lab.ask(Ask("Go to which time?", text, check=time_s)):
            place.go(place.sample(time_s(answer) or 0), by_hand=True)
            self._redraw()

    @flow
    async def action_other_run(self) -> None:
        async with self._busy:
            choices = await asyncio.to_thread(self.browsed.choices)
        if len(choices) < 2:
            self.say("There is no other run.")
            return
        now = next(
            (each for label, each in choices if self.place.shown.label.startswith(label)), None
        )
        options = [(each, label) for label, each in choices]
        if chosen := await self.lab.ask(Pick("Show which run?", options, chosen=now)):
            self.say("Judging…")
            async with self._busy:
                shown = await asyncio.to_thread(chosen.judge)
            before, self.browsed, self.place = self.place, chosen, Place(shown)
            self.place.filtered, self.place.lane_rows = before.filtered, before.lane_rows
            self.place.step_sweep(0)
            self.draw_title()
            self._redraw()

    @flow
    async def action_leave_out(self) -> None:
        await self._change(out=True)

    @flow
    async def action_take_back(self) -> None:
        await self._change(out=False)

    async def _change(self, *, out: bool) -> None:
        from otolab.tui.browser.leaving_out import ask_to_leave_out, ask_to_take_back

        browsed, ask = self.browsed, ask_to_leave_out if out else ask_to_take_back
        if (change := await ask(self.lab, self.place, browsed.stored)) is None:
            return

        def changed() -> Shown:
            browsed.leave_out(change.omission, self.lab.operator, change.why, out=out)
            return browsed.judge()

        self.say("Judging again…")
        await self._update(changed)
        if browsed.stored and await self.lab.link.attach(Role.WATCHER):
            from otolab.engine.acquisition.commands import FollowLeftOut  # not for the first page

            await self.lab.link.send(FollowLeftOut())
        what = change.omission.in_words(self.place.shown.signal.rate_hz)
        self.say(f"Left out {what}. u undoes it." if out else f"Took back {what}.", Tone.GOOD)

    def action_details(self) -> None:
        self.app.push_screen(Tell("Details", lines(*words.details(self.place), *self._warnings())))

    def action_back(self) -> None:
        if len(self.app.screen_stack) > 1:
            self.dismiss()
        else:
            self.app.exit()


async def browse(lab: Lab, subject: Subject) -> None:
    """From a `flow`: show the browser over this page, until the operator comes back."""
    await lab.ask(BrowserPage(subject, await asyncio.to_thread(subject.glance)))
