"""The recording screen. It shows what the engine says, and passes the operator's keys on."""

import time
from typing import Any, ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical

from otolab.engine.acquisition import commands
from otolab.engine.acquisition.messages import SYMPTOMS, Live, Phase, Status
from otolab.engine.figures.spec import Panel
from otolab.engine.sessions.stored import StoredSession, load_session
from otolab.storage.errors import Notice
from otolab.tui.link import GONE, Lost
from otolab.tui.look import Tone, cell, clock, lines, plain
from otolab.tui.plots.widget import PanelView
from otolab.tui.screens.adding import add_run
from otolab.tui.screens.base import flow
from otolab.tui.screens.dialogs import Ask, Confirm, Pick, Tell
from otolab.tui.screens.repeating import go_on_or_start_again, repeat_run
from otolab.tui.screens.session_page import CurrentSession, SessionPage
from otolab.tui.screens.training import choose_fault
from otolab.tui.screens.visiting import add_test
from otolab.tui.widgets import run_lines
from otolab.tui.widgets.live_result import ShownRun
from otolab.tui.widgets.meter import emg_line
from otolab.tui.widgets.notes import Notes
from otolab.tui.widgets.readout import Line, Readout
from otolab.tui.widgets.run_plan import next_action, plan_column
from otolab.tui.widgets.signal_lines import signal_findings
from otolab.tui.widgets.step_bar import Step, step_bar

# The participant's bar is the one that must be quick. Ours is paced for a slow link.
TICK_S = 0.125
PLOT_EVERY_S = 0.45
_SIDE_WIDTH = 24
# Doubts of the summary that only say that runs are missing, which is no news before the last run.
_UNTIL_FINISHED = ("few_runs", "no_asymmetry", "no_control", "incomplete")


class RecordingPage(SessionPage):
    HELP = """
    Each run starts with Enter, and Space stops the sound at once. A paused run goes on at its next
    sweep, and nothing recorded is lost if the link drops.

    The EMG bar's brackets are the target band: under it, stimuli wait. The plot has the average
    and, fainter, its two halves, which should agree. The dose is today's share of the daily limit
    for each ear; a run that would pass 100% is refused.

    A verdict with ! has a doubt, which stands under the plot. A figure that is (withheld) is too
    uncertain to give.
    """
    STEP = Step.RECORD
    KEY_ROWS = 2
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "start", "start", tooltip="Start the next run"),
        Binding("enter", "resume", "go on", tooltip="Go on with the run or the session"),
        Binding("enter", "review", "QC"),
        Binding("y", "accept_advice", "take advice", tooltip="Take the advice"),
        Binding("k", "take_control", "take control", tooltip="Take control from another operator"),
        Binding("x", "symptom", "symptom", tooltip="Stop, and log a symptom"),
        Binding("o", "other_response", "other response", tooltip="Plot the next response"),
        Binding("e", "end_run", "end run", tooltip="End the run with the sweeps that it has"),
        Binding("r", "repeat", "repeat", tooltip="Record this run, or the last, again"),
        Binding("s", "skip", "skip", tooltip="Skip the next run"),
        Binding("a", "add", "add", tooltip="Add a run: another level, side or frequency"),
        Binding("c", "go('QC')", "QC", tooltip="Go to QC"),
        Binding("f", "go('Finish')", "finish", tooltip="Go to the closing checklist"),
        Binding("n", "note", "note", tooltip="Note an event"),
        Binding("v", "view", "view", tooltip="Show the next plot or table"),
        Binding("p", "plan", "plan", tooltip="See the plan, and start any run of it"),
        Binding("d", "details", "details", tooltip="Read the verdict and all warnings in full"),
        Binding("w", "browse", "signal", tooltip="Browse the raw signal and single sweeps"),
        Binding("plus", "add_test", show=False, key_display="+", tooltip="Add a test to the visit"),
        Binding("g", "gain", show=False, tooltip="Change the plot's gain"),
        Binding("b", "flag", show=False, tooltip="Reject the sweep in progress (a bad trial)"),
        Binding("u", "go('Set-up')", "set-up", tooltip="Back to set-up and the signal check"),
        Binding("t", "train", "faults", tooltip="Switch a simulated fault on or off"),
        *(
            Binding(str(n), f"symptom({name!r})", show=False, tooltip=f"Stop, and log {name}")
            for n, name in enumerate(SYMPTOMS, 1)
        ),
        Binding("escape", "leave", "home", tooltip="Go home; the session stays open"),
    ]

    def __init__(self, current: CurrentSession) -> None:
        super().__init__(current)
        self.condition, self.meter, self.progress = Line(), Line(), Line()
        self.plot = PanelView(placeholder="The average will grow here", id="plot")
        self.overview = PanelView(placeholder="Finished runs will stack up here", id="overview")
        self.result, self.plan = Readout(id="result"), Readout(id="plan")
        self.notices = Notes(more="d reads all", id="notices")
        self._stored: StoredSession | None = None
        self._shown: ShownRun | None = None
        self._loaded_for: object = None
        self._drawn_live: Live | None = None
        self._drawn_at = 0.0
        self._advised: object = None
        self._view = self._response = 0
        self._goes_on = False  # the next run will start without a key

    def body(self) -> ComposeResult:
        yield from (self.condition, self.meter, self.progress)
        with Horizontal(id="stage"):
            with Vertical():
                yield self.plot
                yield self.overview
            with Vertical(id="side"):
                yield self.result
                yield self.plan
        yield self.notices

    def on_mount(self) -> None:
        self._steps = self.query_one("#steps", Readout)
        self._tick()
        self.set_interval(TICK_S, self._tick)

    @property
    def status(self) -> Status:
        return self.lab.link.status if self.is_live else Status()

    def heard(self, message: Any) -> None:
        if isinstance(message, Lost):
            self._tick()
            self.say(f"{GONE} Enter opens the rig again.", Tone.BAD)

    # Drawing

    def _tick(self) -> None:
        if not self.is_current:
            return
        link, status, protocol = self.lab.link, self.status, self.current.protocol
        if (state := (status.session_id, status.runs_done, not status.run)) != self._loaded_for:
            self._loaded_for, self._drawn_live = state, None
            self._load()
        live = link.live if status.run and link.live and link.live.run_id == status.run.id else None
        if live is not self._drawn_live and time.monotonic() - self._drawn_at >= PLOT_EVERY_S:
            self._drawn_live, self._drawn_at = live, time.monotonic()
            if live and status.run:
                self._show(ShownRun.of_live(protocol, status.run, live))
        self._draw_lines(status)
        self.notices.show(self._warnings())
        self._draw_plan(status)
        self._go_on_alone(status)
        self._advise()

    def _advise(self) -> None:
        if (advice := next_action(self.status, goes_on=self._goes_on)) != self._advised:
            self._advised = advice
            super().say(advice)
            self.refresh_bindings()

    def say(self, text: Text | str, tone: Tone = Tone.NEXT) -> None:
        self._advise()  # else the next tick would put older advice in its place
        super().say(text, tone)

    def _go_on_alone(self, status: Status) -> None:
        """Only straight after a test run that this screen has watched, and never after a stop."""
        if status.run:
            watched = status.in_control and status.run.planned.kind == "test"
            if status.sounding:
                self._goes_on = watched and self.current.protocol.goes_on_alone
        elif self._goes_on:
            planned = next(iter(status.plan), None)
            waits = planned is None or planned.instruction or planned.refusal or status.advice
            if waits or status.held or not (status.in_control and status.operator_attached):
                self._goes_on = False
            elif not status.rest_left_s:
                self._goes_on = False
                self.action_start()

    def silence(self) -> None:
        self._goes_on = False

    def on_screen_suspend(self) -> None:
        self._goes_on = False

    def _draw_lines(self, status: Status) -> None:
        protocol, display = self.current.protocol, self.lab.link.display
        planned = status.run.planned if status.run else next(iter(status.plan), None)
        practice = planned is not None and planned.kind == "practice"
        self._steps.show(step_bar(Step.SETUP if practice else Step.RECORD))
        if not self.is_live:
            self.condition.draw(lambda _: plain("This session is not finished", "bold"))
            self.meter.draw(lambda _: Tone.QUIET("The rig is closed."))
            self.progress.draw(lambda _: Text())
            return
        muscle = "" if protocol.responses[1:] else protocol.setup.muscle
        self.condition.draw(lambda w: run_lines.condition_line(status, muscle, w))
        self.meter.draw(lambda width: emg_line(display, width))
        if run := status.run:
            self.progress.draw(lambda width: run_lines.sweeps_line(run, width))
        else:
            self.progress.draw(lambda w: run_lines.waiting_line(status, protocol.rest_s, w))

    def _load(self) -> None:
        self._stored = stored = load_session(self.lab.db, self.session_id)
        self.overview.show(next(iter(stored.summary.panels), None), afresh=True)
        self._show(None if self.status.run else ShownRun.last_of(stored.runs))

    @property
    def _plotted(self) -> int:
        """The place of the response that is plotted, among those of the run."""
        return self._response % len(self._shown.responses) if self._shown else 0

    def _panels(self) -> list[Panel]:
        if self._shown is None:
            return []
        of_session = self._stored.summary.panels if self._stored else ()
        return [*self._shown.panels(self._plotted), *of_session]

    def _show(self, shown: ShownRun | None, *, afresh: bool = False) -> None:
        if (shown is None) != (self._shown is None):
            self.call_later(self.refresh_bindings)
        self._shown = shown
        panels = self._panels()
        self.plot.show(panels[self._view % len(panels)] if panels else None, afresh=afresh)
        self.result.display = shown is not None
        if shown:
            self.result.show(shown.column(self._plotted, self._side_width))

    def _draw_plan(self, status: Status) -> None:
        runs = [one for one in self._stored.runs if one.counts] if self._stored else []
        done = runs if self.has_class("-tall") or not status.plan else []
        self.plan.show(plan_column(status, done, self._side_width, self.has_class("-tall")))

    @property
    def _side_width(self) -> int:
        return self.plan.size.width or _SIDE_WIDTH

    def _warnings(self) -> list[Text]:
        """The most pressing first: the signal's, the result's, the rig's and the session's."""
        status, signal = self.status, self.lab.link.signal
        faults = ", ".join(name.replace("_", " ") for name in status.faults)
        if len(status.faults) == 1:
            faults += f": {status.known_faults.get(status.faults[0], '')}"
        if self.lab.link.practice_case is not None:
            faults = "a practice case. t takes your answer."
        # An alert has lasted for some seconds, and stays when a single check misses its fault.
        found = signal_findings(signal) if signal and self.is_live else {}
        found |= {alert.code: Tone.WARN(alert.text, "bold") for alert in status.alerts}
        return [
            *found.values(),
            *(self._shown.doubts() if self._shown else ()),
            *(Tone.WARN(warning.text) for warning in (*status.warnings, *self._session_doubts())),
            *([Tone.QUIET(f"Simulated fault: {faults}")] if faults else []),
        ]

    def _session_doubts(self) -> list[Notice]:
        doubts = self._stored.summary.warnings if self._stored else ()
        more_to_come = bool(self.status.plan or self.status.run)
        return [doubt for doubt in doubts if not (more_to_come and doubt.code in _UNTIL_FINISHED)]

    # Keys

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        status = self.status
        ours, running = status.in_control, status.phase is Phase.RUNNING
        ready = ours and status.phase is Phase.READY
        return {
            "start": ready and bool(status.plan),
            "resume": not self.is_live or (ours and status.phase is Phase.PAUSED),
            "review": ready and not status.plan,
            "accept_advice": ready and bool(status.advice),
            "take_control": self.is_live and not ours,
            "symptom": ours,
            "end_run": ours and bool(status.run),
            "repeat": ours and bool(status.run or status.runs_done),
            "skip": ready and bool(status.plan),
            "plan": ready and bool(status.plan),
            "add": ready,
            "note": ours,
            "view": self._shown is not None,
            "gain": self._shown is not None,
            "other_response": len(self.current.protocol.responses) > 1,
            "flag": ours and bool(status.run),
            "train": ours and bool(status.known_faults),
            "go": not (running and ours),
        }.get(action, True)

    @flow
    async def action_start(self) -> None:
        await self.lab.start_run()

    @flow
    async def action_resume(self) -> None:
        if self.is_live:
            await go_on_or_start_again(self)
        else:
            await self.take_up()  # the sound then needs a key press of its own

    def action_review(self) -> None:
        self.action_go(Step.QC)

    @flow
    async def action_take_control(self) -> None:
        await self.take_up()

    @flow
    async def action_accept_advice(self) -> None:
        await self.lab.link.send(commands.AcceptAdvice())

    @flow
    async def action_symptom(self, name: str | None = None) -> None:
        if name is None:
            await self.lab.link.stop("Paused for a symptom.")
            options = [(symptom, symptom.capitalize()) for symptom in SYMPTOMS]
            name = await self.lab.ask(Pick("The sound is off. What do they feel?", options))
        if name:
            await self.lab.link.send(commands.Symptom(name))
            self._tick()
            self.say(f"Logged {name}. Go on with Enter only when they feel well.", Tone.WARN)

    @flow
    async def action_end_run(self) -> None:
        run = self.status.run
        if run is None:
            return
        text = "It is judged on the sweeps that it has, and cannot go on."
        if run.planned.kind == "practice" or await self.lab.ask(Confirm("End this run?", text)):
            now = self.status.run
            if now and now.id == run.id:  # it may have finished while the question stood
                await self.lab.link.send(commands.EndRun())

    @flow
    async def action_repeat(self) -> None:
        run = self.status.run
        await repeat_run(self, run.id if run else None)

    @flow
    async def action_skip(self) -> None:
        planned = self.status.plan[0]
        question = Confirm(f"Skip {planned.label}?", "It is stored as not tested.")
        if planned.kind == "practice" or await self.lab.ask(question):
            await self.lab.link.send(commands.Skip())

    @flow
    async def action_add(self) -> None:
        await add_run(self)

    @flow
    async def action_add_test(self) -> None:
        await add_test(self)

    @flow
    async def action_note(self) -> None:
        text = "Space stops the sound here too." if self.lab.link.may_sound else ""
        if note := await self.lab.ask(Ask("Note an event", text)):
            await self.lab.link.send(commands.Note(note))
            self.say("Noted.", Tone.GOOD)
            self.set_timer(2, self._advise_again)

    @flow
    async def action_flag(self) -> None:
        await self.lab.link.send(commands.Flag())

    def _advise_again(self) -> None:
        self._advised = None

    @flow
    async def action_plan(self) -> None:
        status = self.status
        options = [
            (
                index,
                cell(planned.label, 24, "bold")
                + cell(clock(planned.duration_s), 7)
                + plain(
                    "refused" if planned.refusal else run_lines.cost_text(planned, status.dose)
                ),
            )
            for index, planned in enumerate(status.plan)
        ]
        index = await self.lab.ask(Pick("Start which run now?", options))
        if index is not None:
            await self.lab.start_run(index)

    @flow
    async def action_train(self) -> None:
        await choose_fault(self.lab, self.current.protocol)

    def action_view(self) -> None:
        self._view = (self._view + 1) % max(len(self._panels()), 1)
        self._show(self._shown, afresh=True)

    def action_other_response(self) -> None:
        self._response += 1
        self._view = 0
        self._show(self._shown, afresh=True)

    @flow
    async def action_browse(self) -> None:
        """The run in hand, else the last."""
        runs = self.lab.db.runs.of_session(self.session_id)
        await self.browse(max((run.number for run in runs if run.state != "skipped"), default=None))
        self._loaded_for = None

    def action_gain(self) -> None:
        self.plot.next_gain()

    def action_details(self) -> None:
        told = self._shown.in_full() if self._shown else []
        warnings = self._warnings() or [Tone.GOOD("No warnings.")]
        self.app.push_screen(Tell("Details", lines(*told, *warnings)))

    @flow
    async def action_leave(self) -> None:
        if self.status.in_control and self.lab.link.may_sound:
            if not await self.lab.ask(Confirm("Pause the run and go home?")):
                return
            await self.lab.link.stop()
        self.lab.go_home()
