"""A run in the database, finished or being recorded."""

from __future__ import annotations

import dataclasses
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from otolab.engine.browsing.signal import Signal
from otolab.engine.browsing.subject import Shown, Subject, cut_epoch, in_order, likely_epoch
from otolab.storage.arrays import FloatArray
from otolab.storage.db import Database
from otolab.storage.errors import InputError
from otolab.storage.recording import Layout, Mark
from otolab.storage.records import Run, RunState, Stream
from otolab.storage.sweep import Sweep

if TYPE_CHECKING:
    from otolab.engine.contracts.left_out import Omission
    from otolab.engine.sessions.stored import StoredRun

_UNSHOWN_EVENTS = ("cue", "cue_drawn")  # each trial has them


class _Reader:
    """Keeps the rest of the last chunk that it unpacked, which the next page is likely to need."""

    def __init__(self, path: Path, stream: Stream, first: int) -> None:
        self._path, self._stream, self._first = path, stream, first
        self._kept: tuple[int, FloatArray] = 0, np.empty((0, 0))

    def __call__(self, rows: list[int], start: int, stop: int) -> FloatArray:
        parts = []
        at, piece = self._kept
        if at <= start < at + piece.shape[1]:
            parts.append(piece[rows, start - at : stop - at])
            start = at + piece.shape[1]
        if start < stop:
            with Database(self._path) as db, db.snapshot():
                for piece in db.samples.pieces(self._stream, self._first + start):
                    parts.append(piece[rows, : stop - start])
                    self._kept = start, piece
                    if (start := start + piece.shape[1]) >= stop:
                        break
        return np.hstack(parts)


def _shifted(omission: Omission, samples: int) -> Omission:
    if omission.what == "channel":
        return omission
    stop = omission.stop + samples if omission.what == "stretch" else 0
    return dataclasses.replace(omission, start=omission.start + samples, stop=stop)


def _recorded_runs(db: Database, session_id: int) -> list[Run]:
    return [run for run in db.runs.of_session(session_id) if run.state is not RunState.SKIPPED]


class StoredSubject(Subject):
    stored = True

    def __init__(
        self, db: Database, session_id: int, number: int | None = None, response: str | None = None
    ) -> None:
        """With no `number`: the run that is not finished, else the first that is no practice."""
        session, runs = db.sessions.get(session_id), _recorded_runs(db, session_id)
        if not runs:
            raise InputError(f"Session {session_id} has no run yet. Record one first.")
        if not (wanted := [run for run in runs if number in (None, run.number)]):
            numbers = ", ".join(str(run.number) for run in runs)
            raise InputError(f"Session {session_id} recorded no run {number}. Choose {numbers}.")
        self._run = min(
            wanted, key=lambda run: (not run.state.is_open, run.condition.get("kind") == "practice")
        )
        responses = [each["name"] for each in session.protocol.get("responses") or ()] or [""]
        self._response = responses[0] if response is None else response
        self._path, self._stream = db.path, db.samples.stream(self._run.stream_id)
        self._read = _Reader(db.path, self._stream, self._run.start_sample)
        self._item: StoredRun | None = None
        self.title = f"{session.participant} · session {session_id}"
        self.simulated = session.simulated

    @property
    def _label(self) -> str:
        return " ".join(f"run {self._run.number}: {self._response} {self._what}".split())

    @property
    def _what(self) -> str:
        """A run's ear may have been mended since it was stored."""
        return self._item.condition.label if self._item else str(self._run.condition["label"])

    def glance(self) -> Shown:
        if self._stream.details.get("layout", Layout.CONTINUOUS) != Layout.CONTINUOUS:
            return self.judge()  # it is short
        with Database(self._path) as db, db.snapshot():
            return self._as_recorded(db)

    def _as_recorded(self, db: Database) -> Shown:
        self._run = run = db.runs.get(self._run.id)
        stream, first = self._stream, run.start_sample
        stop = db.samples.count(stream.id)
        length = max(min(stop if run.stop_sample is None else run.stop_sample, stop) - first, 0)
        units = stream.details.get("other_units", {})
        marks = in_order(
            Mark(event.sample - first, event.text if event.kind == "note" else event.kind)
            for event in db.runs.events(run.session_id)
            if event.kind not in _UNSHOWN_EVENTS
            and (event.run_id == run.id or (event.run_id is None and not stream.source))
            and 0 <= event.sample - first < length
        )
        sweeps = self._sweeps(db)
        signal = Signal(stream.rate_hz, stream.channels, length, self._read, units)
        epoch = likely_epoch(sweeps, stream.rate_hz)
        return Shown(self._label, signal, sweeps, epoch, marks, unfinished=run.state.is_open)

    def _sweeps(self, db: Database) -> list[Sweep]:
        if self._item:
            from otolab.engine.sessions.stored import delivered_sweeps

            return delivered_sweeps(db, self._item)
        sweeps = db.runs.sweeps(self._run.id, self._response)
        return [dataclasses.replace(x, sample=x.sample - self._run.start_sample) for x in sweeps]

    def judge(self) -> Shown:
        from otolab.engine.browsing.judging import with_result, with_unused
        from otolab.engine.contracts.left_out import CORRECTION, Omission
        from otolab.engine.sessions.imported import cut_recording
        from otolab.engine.sessions.layouts import cut_statuses
        from otolab.engine.sessions.stored import accepted_sweeps, load_session

        with Database(self._path) as db, db.snapshot():
            runs = load_session(db, self._run.session_id, whole=False).runs
            self._item = item = next(
                x for x in runs if (x.run.id, x.response) == (self._run.id, self._response)
            )
            run, protocol, left_out = item.run, item.protocol, item.left_out
            if cut := cut_recording(db, run, protocol):
                sweeps = (
                    []
                    if cut.waveforms
                    else cut_statuses(cut.samples_uv[:], cut, protocol, left_out)
                )
                shown = Shown(self._label, Signal.of(cut), sweeps, cut_epoch(cut))
                shown = with_result(shown, protocol, None, item.result)
            else:
                shown = with_result(self._as_recorded(db), protocol, item.channel, item.result)
                shown = with_unused(shown, protocol, partial(accepted_sweeps, db, item))
        said = {
            Omission.of(x): f"{x.who}: {x.why}" for x in item.corrections if x.kind == CORRECTION
        }
        reasons = {_shifted(each, -run.start_sample): said[each] for each in left_out.omissions}
        label = f"{self._label} (excluded)" if item.excluded else self._label
        return dataclasses.replace(shown, label=label, left_out=reasons)

    def grown(self, shown: Shown) -> Shown:
        now = self.glance()
        if not now.unfinished:
            return self.judge()
        signal = dataclasses.replace(shown.signal, length=now.signal.length)
        return dataclasses.replace(shown, signal=signal, sweeps=now.sweeps, marks=now.marks)

    def leave_out(self, omission: Omission, who: str, why: str, *, out: bool = True) -> None:
        from otolab.engine.sessions.corrections import leave_out

        response = self._response if omission.what == "sweep" else None
        omission = _shifted(omission, self._run.start_sample)
        with Database(self._path, write=True) as db:
            leave_out(db, self._run.id, omission, who, why, out=out, response=response)

    def choices(self) -> list[tuple[str, Subject]]:
        session_id = self._run.session_id
        with Database(self._path) as db, db.snapshot():
            responses = db.sessions.get(session_id).protocol.get("responses") or [{"name": ""}]
            found = [
                StoredSubject(db, session_id, run.number, response["name"])
                for run in _recorded_runs(db, session_id)
                for response in responses
            ]
        return [(subject._label, subject) for subject in found]
