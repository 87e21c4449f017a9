"""The interface's connection to the engine, and the newest of each thing that it said."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otolab.engine.acquisition.messages import Live, Message, Phase, Role, Signal, Status
from otolab.engine.contracts.display import ParticipantDisplay
from otolab.storage.errors import FaultError, OtolabError
from otolab.tui.mending_advice import MendingAdvice

if TYPE_CHECKING:  # the first screen does not wait for these
    from otolab.engine.acquisition.commands import Command
    from otolab.engine.service.client import EngineClient

GONE = "The engine has stopped, so there is no sound. All that was recorded is kept."


@dataclass(frozen=True)
class Lost:
    """The engine went away."""


def makes_sound(status: Status) -> bool:
    """Whether a run is live and plays something. A practice run may be silent."""
    if status.listens:
        return False
    if not (status.sounding and status.run):
        return status.sounding
    planned = status.run.planned
    return planned.level_db is not None or planned.cost.worst > 0


class Link:
    def __init__(self, db_path: Path, listener: Callable[[Message | Lost], None]) -> None:
        self._db_path = db_path
        self._listener = listener
        self._client: EngineClient | None = None
        self._pump: asyncio.Task[None] | None = None
        self._attaching = asyncio.Lock()
        self._starting = 0
        self._forget()

    def _forget(self) -> None:
        self.status = Status()
        self.display = ParticipantDisplay()
        self.live: Live | None = None
        self.signal: Signal | None = None
        self.mending = MendingAdvice()
        self.practice_case: str | None = None  # the fault that is hidden from a student; "" is none

    @property
    def attached(self) -> bool:
        return self._client is not None

    @property
    def may_sound(self) -> bool:
        """True from the key press that starts a run, not only once the engine has said so."""
        return self._starting > 0 or self.status.phase is Phase.RUNNING

    async def attach(self, role: Role, *, start: bool = False) -> bool:
        """Whether there is an engine. When this returns True, `status` is the engine's."""
        from otolab.engine.service.client import EngineClient

        async with self._attaching:
            if self._client is None:
                self._client = await EngineClient.connect(self._db_path, role, start=start)
                if self._client is not None:
                    self._keep(self._client.status)
                    self._pump = asyncio.create_task(self._listen(self._client))
        return self.attached

    async def _listen(self, client: EngineClient) -> None:
        try:
            async for message in client.messages():
                self._keep(message)
                self._listener(message)
        finally:
            # Whatever ended the listening, the engine must not go on thinking that we watch.
            if self._client is client:
                self._client = None
                self._forget()
                await client.close()
                self._listener(Lost())

    def _keep(self, message: Message) -> None:
        self.mending.hear(message)
        if isinstance(message, Status):
            if message.session_id != self.status.session_id:
                self.live = self.signal = self.practice_case = None
            self.status = message
        elif isinstance(message, ParticipantDisplay):
            self.display = message
        elif isinstance(message, Live):
            self.live = message
        else:
            self.signal = message

    async def send(self, command: Command) -> Any:
        """Afterwards, `status` shows what the command did."""
        from otolab.engine.acquisition.commands import Start

        if (client := self._client) is None:
            raise FaultError(GONE)
        starts = isinstance(command, Start)
        self._starting += starts
        try:
            return await client.send(command)
        finally:
            self._starting -= starts
            if client is self._client:
                self._keep(client.status)

    async def stop(self, why: str | None = None) -> None:
        from otolab.engine.acquisition.commands import Stop

        await self.send(Stop(why) if why else Stop())

    async def end_engine(self) -> None:
        from otolab.engine.acquisition.commands import Quit

        with contextlib.suppress(OtolabError):  # it may go before it can answer
            await self.send(Quit())

    def heartbeat(self) -> None:
        if self._client is not None:
            self._client.heartbeat()

    async def detach(self) -> None:
        client, self._client = self._client, None
        self._forget()
        if client is not None:
            await client.close()
        if self._pump is not None:
            self._pump.cancel()
            await asyncio.gather(self._pump, return_exceptions=True)

    async def release(self) -> None:
        """Let an idle engine go, which `record` could not use while we are in control of it."""
        async with self._attaching:
            if self.status.phase is Phase.IDLE and self.status.in_control:
                await self.end_engine()
                await self.detach()
