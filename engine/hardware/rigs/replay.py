"""A stored session or a file, through the live screens. It makes no sound."""

import bisect
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from otolab.engine.catalog.methods import method_named
from otolab.engine.contracts.display import ParticipantDisplay, Prompt
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.hardware.rigs.base import Block, Onset, Playback, Rig, RigInfo, RigRequest
from otolab.engine.hardware.rigs.config import RigConfig
from otolab.storage.arrays import FloatArray
from otolab.storage.errors import InputError, Notice
from otolab.storage.recording import Layout, ReadOptions, Recording
from otolab.storage.sweep import ACCEPTED, Sweep

_JUDGED_AGAIN = (ACCEPTED, "artefact", "surplus")
_RUN_UP_S = 1.0  # before a sweep, for the filters to settle


class Config(RigConfig):
    name: str = "replay"
    mains_hz: Annotated[float, Field(ge=40, le=70)] = 50.0
    session: Annotated[int, Field(ge=1, lt=2**62)] | None = None
    database: str | None = None  # that holds the session; else the one in use
    file: str | None = None
    # As `qc` takes them, where the file does not say:
    rate_hz: Annotated[float, Field(gt=0)] | None = None
    unit: str | None = None
    channel: str | None = None
    trigger: str | None = None
    speed: Annotated[float, Field(gt=0, le=1000)] = 1.0  # times real time

    real: ClassVar[bool] = False
    plays: ClassVar[bool] = False

    @field_validator("file", "database")
    @classmethod
    def _absolute(cls, path: str | None) -> str | None:
        # The engine has a working directory of its own.
        return path and os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.session is None) == (self.file is None):
            raise ValueError("a replay needs either a session or a file")
        return self

    def recording(self) -> Recording:
        from otolab.storage.formats import read_recording, require_unit

        assert self.file is not None
        options = ReadOptions(self.rate_hz, self.unit, self.channel, self.trigger)
        recording = read_recording(Path(self.file), options)
        require_unit(recording)
        return recording

    def machine_settings(self, protocol: Protocol) -> Mapping[str, Any]:
        """As in `qc`, a file that is high-pass filtered already is not filtered again."""
        from otolab.engine.sessions.files import file_protocol, with_file_channels

        if not self.file:
            return super().machine_settings(protocol)
        recording = self.recording()
        of_file = file_protocol(recording, protocol)
        settings = dict(super().machine_settings(of_file))
        if of_file.highpass_hz != protocol.highpass_hz:
            settings["highpass_hz"] = of_file.highpass_hz
        if recording.layout is Layout.CONTINUOUS and not protocol.all_channels:
            spelt, _ = with_file_channels(recording, protocol, self.channel)
            settings |= spelt.model_dump(include={"channels", "responses"})
        return settings


@dataclass(frozen=True)
class _Take:
    """One run of the source."""

    start: int
    stop: int
    sweeps: list[Sweep]  # in order
    settings: Mapping[str, Any]  # of its condition, where the source knows them


@dataclass(frozen=True)
class _Source:
    channels: tuple[str, ...]
    samples_uv: Callable[[int, int], FloatArray]
    takes: list[_Take]
    simulated: bool
    warnings: tuple[Notice, ...] = ()


def _from_session(config: Config, request: RigRequest) -> _Source:
    from otolab.storage.db import Database

    assert config.session is not None
    path, protocol = config.database or request.database, request.protocol
    with Database(path) as db, db.snapshot():
        session = db.sessions.get(config.session)
        lead = next((table["name"] for table in session.protocol.get("responses", ())), "")
        runs = [run for run in db.runs.of_session(session.id) if db.runs.sweeps(run.id, lead)]
        stream = db.samples.stream(runs[0].stream_id) if runs else None
        if stream is None or any(run.stream_id != stream.id for run in runs):
            raise InputError(
                f"Session {session.id} has no continuous recording with sweeps. Replay another, "
                "or one of the files that it came from."
            )
        if (session.protocol["method"], stream.rate_hz) != (protocol.method, protocol.rate_hz):
            raise InputError(
                f"Session {session.id} is {session.protocol_name} at {stream.rate_hz:g} Hz. Replay "
                f"it with --protocol {session.protocol_name} --set rate_hz={stream.rate_hz:g}."
            )
        takes = [
            _Take(
                run.start_sample,
                run.stop_sample or db.samples.count(stream.id),
                db.runs.sweeps(run.id, lead),
                run.condition.get("settings", {}),
            )
            for run in runs
        ]
    held: FloatArray = np.empty((len(stream.channels), 0), np.float32)
    held_from = 0

    def samples_uv(start: int, stop: int) -> FloatArray:
        nonlocal held, held_from
        if not held_from <= start <= stop <= held_from + held.shape[1]:
            with Database(path) as db:  # opened each time: reads come from the engine's thread
                held = db.samples.read(stream, start, stop + round(5 * stream.rate_hz))
            held_from = start
        return held[:, start - held_from : stop - held_from]

    return _Source(stream.channels, samples_uv, takes, session.simulated)


def _from_file(config: Config, protocol: Protocol) -> _Source:
    from otolab.engine.dsp.resampling import Resampler
    from otolab.engine.sessions.files import with_file_channels
    from otolab.engine.sessions.labels import labelled_conditions, sweeps_by_label

    recording, method = config.recording(), method_named(protocol.method)
    labelled = sweeps_by_label(recording, method, protocol)
    if recording.layout is not Layout.CONTINUOUS or not any(labelled.values()):
        raise InputError(
            f"{recording.source} is not a continuous recording with stimulus events, so it cannot "
            "be replayed. Name its trigger channel in a rig file, or look at it with `otolab qc`."
        )
    rows = list(range(len(recording.channels)))
    if not protocol.all_channels:
        _, rows = with_file_channels(recording, protocol, config.channel)
    resampler = Resampler(recording.rate_hz, protocol.rate_hz)
    tail = (0, 0), (0, round(resampler.hold_s * recording.rate_hz))
    all_uv = resampler(np.pad(recording.samples_uv[rows].astype(np.float32), tail, "edge"))
    before, after = (round(abs(ms) * protocol.rate_hz / 1000) for ms in protocol.epoch_ms)
    takes = []
    for condition in labelled_conditions(recording.source, method, protocol, labelled, ()):
        found = labelled[condition.label]
        placed = sorted(
            (round(s.sample / resampler.inputs_per_output), s.status, s.variant) for s in found
        )
        sweeps = [Sweep(*sweep) for sweep in placed if 0 <= sweep[0] < all_uv.shape[1]]
        if sweeps:
            start = max(0, sweeps[0].sample - before - round(_RUN_UP_S * protocol.rate_hz))
            takes.append(
                _Take(
                    start,
                    min(sweeps[-1].sample + after + 1, all_uv.shape[1]),
                    sweeps,
                    condition.settings,
                )
            )
    if not takes:
        raise InputError(
            f"The events of {recording.source} lie outside its samples. Export it again."
        )
    return _Source(
        tuple(recording.channels[row] for row in rows),
        lambda start, stop: all_uv[:, start:stop],
        takes,
        recording.simulated,
        recording.warnings,
    )


class Replay(Rig):
    """Each run plays the next of the source's. Between runs and in a pause, that run's signal goes
    round without its onsets, so that there is something to check."""

    def __init__(self, config: Config, request: RigRequest) -> None:
        protocol = request.protocol
        source = _from_file(config, protocol) if config.file else _from_session(config, request)
        what = os.path.basename(config.file or f"session {config.session}")  # noqa: PTH119
        notice = Notice("replay", f"This is a replay of {what}, not a new recording.")
        self.info = RigInfo(
            channels=source.channels,
            output_rate_hz=48_000.0,
            lead_ms=0.0,
            simulated=source.simulated,
            own_onsets=True,
            warnings=(notice, *source.warnings),
        )
        self._source, self._unplayed = source, list(source.takes)
        self._take: _Take | None = None
        self._idle = source.takes[0]
        self._at = self._idle.start  # in the source
        self._position = self._next_sweep = 0
        self._live = self._was_live = False
        self._before, self._after = (
            round(abs(ms) * protocol.rate_hz / 1000) for ms in protocol.epoch_ms
        )
        self._run_up = round(_RUN_UP_S * protocol.rate_hz)
        self._block = max(1, round(protocol.block_ms * protocol.rate_hz / 1000))
        self._block_wall_s = 0.0 if request.fast else protocol.block_ms / 1000 / config.speed
        self._due_s = time.monotonic()

    def begin_run(self, protocol: Protocol | None = None) -> None:
        settings = protocol.model_dump(mode="json") if protocol else {}
        fitting = [
            take
            for take in self._source.takes
            if all(settings.get(key, value) == value for key, value in take.settings.items())
        ]
        self._take = next((take for take in self._unplayed if take in fitting), None)
        if self._take:
            self._unplayed.remove(self._take)
        elif fitting and fitting[-1].settings:  # a repeat
            self._take = fitting[-1]
        self._idle, self._next_sweep, self._was_live = self._take or self._idle, 0, False

    def show(self, display: ParticipantDisplay) -> None:
        self._live = display.prompt is not Prompt.RELAX

    def silence(self) -> None:
        self._live = False

    def _follow_pauses(self) -> None:
        """The sweeps that a pause cut off come again after it."""
        if self._take and self._live != self._was_live:
            onsets = [sweep.sample for sweep in self._take.sweeps]
            if not self._live:
                self._next_sweep = bisect.bisect_right(onsets, self._at - self._after)
            elif 0 < self._next_sweep < len(onsets):
                self._at = onsets[self._next_sweep] - self._before - self._run_up
                self._at = max(self._at, self._take.start)
            else:
                self._at = self._take.stop if self._next_sweep else self._take.start
        self._was_live = self._live

    def read(self) -> Block | None:
        due_s = max(self._due_s + self._block_wall_s, time.monotonic() - 1)
        if self._block_wall_s:
            time.sleep(min(0.1, max(0.0, due_s - time.monotonic())))
            if time.monotonic() < due_s:
                return None
        self._due_s = due_s
        self._follow_pauses()
        take = self._take if self._live else None
        over = self._live and (take is None or self._at >= take.stop)
        if self._at >= self._idle.stop or self._at < self._idle.start:
            self._at = self._idle.start
        start, stop = self._at, min(self._at + self._block, self._idle.stop)
        onsets = []
        while take and self._next_sweep < len(take.sweeps):
            if (sweep := take.sweeps[self._next_sweep]).sample >= stop:
                break
            status = None if sweep.status in _JUDGED_AGAIN else sweep.status
            onsets.append(Onset(sweep.sample - start + self._position, None, sweep.variant, status))
            self._next_sweep += 1
        self._at, self._position = stop, self._position + stop - start
        ended = over or bool(take and stop == take.stop)
        return Block(self._source.samples_uv(start, stop), tuple(onsets), ended=ended)

    def play(self, playback: Playback) -> None:
        return

    def close(self) -> None:
        return


def open_rig(config: Config, request: RigRequest) -> Replay:
    return Replay(config, request)
