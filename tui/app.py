"""The operator's interface: the keys that work everywhere, and the way between screens."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from textual import events
from textual.actions import ActionParseResult
from textual.app import SystemCommand
from textual.binding import Binding, BindingType
from textual.dom import DOMNode
from textual.screen import Screen

from otolab.engine.acquisition.messages import Message, Role, Status
from otolab.storage.db import Database
from otolab.storage.errors import InputError, OtolabError
from otolab.storage.json import printable
from otolab.tui.lab import Lab, Options
from otolab.tui.link import Link, Lost, makes_sound
from otolab.tui.presence import INTERVAL_S, AppPresence
from otolab.tui.remembered import recall, remember
from otolab.tui.routes import PageName, page_class
from otolab.tui.screens.base import Page, flow
from otolab.tui.screens.home import HomePage
from otolab.tui.terminal import TerminalApp
from otolab.tui.type_ahead import TypeAhead
from otolab.tui.widgets.key_bar import key_name

T = TypeVar("T")
LOOK_FOR_ENGINE_S = 2.0
SETTLED_S = 0.05  # for the first screen to reach the terminal
_QUIT_KEYS = ("ctrl+c", "ctrl+q")
_STOP_KEYS = ("space", *_QUIT_KEYS)  # they stop the sound ahead of keys that were typed before
_STOP_TO_QUIT = "Paused, because an operator asked to quit."


class OtolabApp(TerminalApp):
    """Screens see it as a `Lab`."""

    TITLE = "otolab"
    CSS_PATH = "app.tcss"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (110, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (32, "-tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("space", "silence", "stop"),
        Binding("question_mark,f1", "help", "help"),
        Binding("colon", "command_palette", show=False),
        Binding("ctrl+p", "command_palette", show=False, priority=True),
        Binding("q", "quit", "quit", show=False, tooltip="Quit otolab"),
        Binding(",".join(_QUIT_KEYS), "quit", show=False, priority=True),
    ]

    def __init__(
        self,
        db: Database,
        options: Options | None = None,
        when_ready: Callable[[], object] = lambda: None,
        only_page: Callable[[], Page] | None = None,
    ) -> None:
        """With `only_page` there is no home: it watches any engine, and `db` may be read-only."""
        self._only_page = only_page
        self.options = options or Options()
        super().__init__(self.options.glyphs)
        self.stylesheet.set_variables(self.get_css_variables())
        self._restyles = False
        self.db = db
        self._when_ready = when_ready  # what must not hold up the first screen
        self.operator = self.options.operator or recall(db, "initials")
        self.folder: Path | None = None  # where the last file was picked
        self.link = Link(db.path, self._heard)
        self.presence = AppPresence(
            self, self.link.heartbeat, self._keep_draft, lambda: self.link.status.sounds_at_an_ear
        )
        self.type_ahead = TypeAhead(self, self._deliver)
        self._stops_waiting = 0  # among the keys that are not handled yet
        self._hushed = False  # no key after the last stop key has been handled yet
        self._stopped_to_quit = False  # a quit key has stopped a run, and is not handled yet
        self._quitting = False
        self._shown_state: object = None
        self._terminal_answers = False  # as of its last answer or key

    @property
    def lab(self) -> Lab:
        """For the screens. Returning it by that type lets mypy check that the app fits it."""
        return self

    def refresh_css(self, animate: bool = True) -> None:
        # Choosing the theme asks for this at the start, which would parse every style twice.
        if self._restyles:
            super().refresh_css(animate)

    def get_default_screen(self) -> Page:
        return self._only_page() if self._only_page else HomePage()

    def on_ready(self) -> None:
        self.run_worker(self.type_ahead.run)  # type: ignore[arg-type]
        self.presence.start()
        self.set_interval(INTERVAL_S, self._stand_in)
        self.call_after_refresh(self.set_timer, SETTLED_S, self._after_first_screen)

    def _after_first_screen(self) -> None:
        self._restyles = True
        self._attach_at_start()  # it imports pydantic, as the warm-up does
        self.set_interval(LOOK_FOR_ENGINE_S, self._look_for_engine)
        self._when_ready()
        self.run_worker(_warm_up, thread=True)

    def on_cursor_position(self) -> None:
        self._terminal_answers = True
        self.presence.answered()

    def _stand_in(self) -> None:
        """Where nothing can sound, vouch for a terminal that types but never answers.

        That is a script, or a detached tmux. One that answered and fell silent is a lost link.
        """
        status = self.link.status
        can_sound = status.real_rig and not status.listens
        if status.session_id is not None and not can_sound and not self._terminal_answers:
            self.link.heartbeat()

    async def on_unmount(self) -> None:
        if self.options.demo and self.link.status.in_control:
            await self.link.end_engine()
        await self.link.release()
        await self.link.detach()

    # The engine

    @flow
    async def _attach_at_start(self) -> None:
        if self._only_page:
            self._look_for_engine()
        elif await self.link.attach(Role.OPERATOR):
            if self.link.status.session_id is None:
                await self.link.detach()  # `record` may be just about to use it
            elif isinstance(self.screen, HomePage):
                self.screen.open_session(self.link.status.session_id)

    @flow
    async def _look_for_engine(self) -> None:
        """Attach to a session that began elsewhere, so that Space can stop it from here too."""
        if not self.link.attached:
            with contextlib.suppress(OtolabError):
                await self.link.attach(Role.WATCHER)
        elif isinstance(self.screen, HomePage):
            await self.link.release()

    def _heard(self, message: Message | Lost) -> None:
        if not self.is_running or not self.screen_stack:
            return
        if isinstance(message, Status | Lost):
            now = self.link.status
            control = (now.in_control, now.operator_attached)
            state = (
                now.phase,
                makes_sound(now),
                now.session_id,
                bool(now.plan),
                now.advice,
                control,
            )
            if state != self._shown_state:
                self._shown_state = state
                self.page.draw_title()
                self.screen.refresh_bindings()
        try:
            self.page.heard(message)
        except OtolabError as error:
            self.complain(error)

    # Keys that work everywhere

    async def on_event(self, event: events.Event) -> None:
        if not isinstance(event, events.Key | events.Paste) or event.is_forwarded:
            self._hushed &= not isinstance(event, events.MouseDown)
            await super().on_event(event)
            return
        self.link.heartbeat()  # a key comes from the far end too
        self.presence.keys.pressed()
        self._terminal_answers = self.presence.attended()
        # Ahead of other keys and of every binding: a dialog or a field would keep Space to itself.
        if isinstance(event, events.Key) and event.key in _STOP_KEYS:
            self._stops_waiting += 1
            self._hushed = True
            self._silence_pages()
            if self.link.may_sound and event.key in _QUIT_KEYS:
                self._stopped_to_quit = True
                self._stop(_STOP_TO_QUIT)
            elif self.link.may_sound:
                self.action_silence()
        self.type_ahead.keys.put_nowait(event)

    async def _deliver(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and event.key in _STOP_KEYS:
            self._stops_waiting -= 1
        elif not self._stops_waiting:
            self._hushed = False
        await super().on_event(event)

    async def start_run(self, index: int = 0) -> None:
        """Unless a stop key has overtaken the key that asked for it, as it can on a slow link."""
        from otolab.engine.acquisition.commands import Start  # not needed for the first screen
        from otolab.tui.screens.dialogs import Confirm
        from otolab.tui.screens.later_day import ask_again_if_due

        if self._hushed or self._quitting:
            return
        session_id = self.link.status.session_id
        if session_id and await ask_again_if_due(self, self.db.sessions.get(session_id).visit_id):
            self.page.say("The answers are saved. u checks the electrodes; Enter starts the sound.")
            return
        doubt = self.link.status.to_confirm(index)
        if doubt and not await self.ask(Confirm("Play at an unverified level?", doubt)):
            return
        if not (self._hushed or self._quitting):
            await self.link.send(Start(index, doubt))

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return self.link.may_sound if action == "silence" else True

    def _silence_pages(self) -> None:
        for screen in self.screen_stack:
            if isinstance(screen, Page):
                screen.silence()

    @flow
    async def _stop(self, why: str | None = None) -> None:
        await self.link.stop(why)

    def action_silence(self) -> None:
        self._stop()

    async def action_quit(self) -> None:
        """Silence comes before any question. Asked a second time, it quits without the answer."""
        self._silence_pages()
        in_a_run = self.link.may_sound or self._stopped_to_quit
        self._stopped_to_quit = False
        if in_a_run and not self._quitting:
            self._quitting = True
            self._stop_and_ask_to_quit()
        else:
            self._leave()

    @flow
    async def _stop_and_ask_to_quit(self) -> None:
        try:
            with contextlib.suppress(OtolabError):  # an engine that has gone is silent
                await self.link.stop(_STOP_TO_QUIT)
            text = "The sound is off. The run is kept, and can go on now or when you come back."
            from otolab.tui.screens.dialogs import Confirm  # not needed for the first screen

            if await self.ask(Confirm("Quit in the middle of a run?", text)):
                self._leave()
        finally:
            self._quitting = False

    def _leave(self) -> None:
        self._keep_draft()
        self.exit()

    def action_help(self) -> None:
        from otolab.tui.screens.help import help_for

        self.push_screen(help_for(self.screen))

    def get_system_commands(self, screen: Screen[Any]) -> Iterable[SystemCommand]:
        seen = set()
        for node, binding, _, _ in screen.active_bindings.values():
            if binding.tooltip and binding.action not in seen:
                seen.add(binding.action)
                run = partial(self.run_action, binding.action, node)
                yield SystemCommand(binding.tooltip, f"Key: {key_name(binding)}", run)
        if not (self._only_page or isinstance(screen, HomePage)):
            yield SystemCommand("Go to the list of sessions", "Home", self.go_home)

    # The way between screens

    @property
    def page(self) -> Page:
        """The top screen that is ours and no dialog."""
        return next(one for one in reversed(self.screen_stack) if isinstance(one, Page))

    def go(self, name: PageName, *arguments: Any, **options: Any) -> None:
        """Pages replace each other, so that home is always one step down."""
        page = page_class(name)(*arguments, **options)
        self._keep_draft()
        while len(self.screen_stack) > 2:
            self.pop_screen()
        if len(self.screen_stack) == 2:
            self.switch_screen(page)
        else:
            self.push_screen(page)

    def go_home(self, said: str = "", session_id: int | None = None) -> None:
        self._keep_draft()
        while len(self.screen_stack) > 1:
            self.pop_screen()
        if said and isinstance(home := self.page, HomePage):
            home.call_after_refresh(home.point_at, session_id, said)

    async def ask(self, dialog: Screen[T | None]) -> T | None:
        """From a `flow`: show a dialog, and wait for its answer."""
        return await self.push_screen_wait(dialog)

    async def who(self, *, again: bool = False) -> str:
        if again or not self.operator:
            text = "They are stored with what you record, change or decide."
            from otolab.tui.screens.dialogs import Ask  # not needed for the first screen

            if not (typed := await self.ask(Ask("Your initials", text, self.operator))):
                return ""
            self.set_operator(typed)
        return self.operator

    def set_operator(self, initials: str) -> None:
        self.operator = initials
        if not self._only_page:
            remember(self.db, "initials", initials)

    def complain(self, error: Exception) -> None:
        if isinstance(error, OSError):
            where = f"{error.filename}: " if error.filename else ""
            error = InputError(f"{where}{error.strerror or error}. Check that, and try again.")
        if self.screen is self.page:
            self.page.complain(error)
        else:
            self.notify(printable(str(error)), severity="error", markup=False, timeout=10)

    async def run_action(
        self,
        action: str | ActionParseResult,
        default_namespace: DOMNode | None = None,
        namespaces: Mapping[str, DOMNode] | None = None,
    ) -> bool:
        try:
            return await super().run_action(action, default_namespace, namespaces)
        except (OtolabError, OSError) as error:
            self.complain(error)
            return True

    def _keep_draft(self) -> None:
        for screen in self.screen_stack:
            if isinstance(screen, Page):
                screen.keep_draft()


def _warm_up() -> None:
    """Load, while the operator reads the first screen, what the second would wait for."""
    for name in ("numpy", "pydantic.main"):
        importlib.import_module(name)
