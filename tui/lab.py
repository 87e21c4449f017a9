"""All that a screen may ask of the app. Screens import this, and never the app itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeVar

from textual.screen import Screen

from otolab.storage.db import Database
from otolab.tui.link import Link
from otolab.tui.presence import AppPresence
from otolab.tui.routes import PageName

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    """What the command line chose."""

    rig: str | None = None  # None: ask at set-up
    settings: Mapping[str, Any] = field(default_factory=dict)  # laid over the chosen protocol
    operator: str = ""
    glyphs: str = "braille"
    demo: bool = False


class Lab(Protocol):
    db: Database
    link: Link  # to the engine
    options: Options
    presence: AppPresence
    operator: str  # their initials; empty until they are known
    folder: Path | None  # where the last file was picked

    def go(self, name: PageName, *arguments: Any, **options: Any) -> None:
        """Put the page of that name, made with these arguments, in place of this one."""

    def go_home(self, said: str = "", session_id: int | None = None) -> None:
        """The home screen then shows `said`, with its cursor on that session."""

    async def ask(self, dialog: Screen[T | None]) -> T | None:
        """From a `flow`: show a dialog, and wait for its answer."""

    async def who(self, *, again: bool = False) -> str:
        """The operator's initials, asked for if unknown or `again`. Empty if they will not say."""

    def set_operator(self, initials: str) -> None:
        """They are remembered for this login."""

    async def start_run(self, index: int = 0) -> None:
        """Start that run of the plan, unless a stop key was pressed since it was asked for."""

    def complain(self, error: Exception) -> None:
        """Show a refusal or a fault."""
