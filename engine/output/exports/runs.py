"""A stored run as it is handed on: its raw samples once, and what each response made of them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from otolab.engine.contracts.conditions import Kind
from otolab.engine.output.exports.comments import plain_status
from otolab.engine.output.exports.outcome import ExportLog
from otolab.engine.sessions.imported import cut_recording
from otolab.engine.sessions.samples import run_recording
from otolab.engine.sessions.stored import (
    StoredRun,
    StoredSession,
    accepted_sweeps,
    delivered_sweeps,
)
from otolab.storage.db import Database
from otolab.storage.errors import Notice
from otolab.storage.recording import Mark, Recording
from otolab.storage.records import RunState
from otolab.storage.sweep import ACCEPTED, Sweep
from otolab.storage.writers.sidecar import STIMULUS

SweepsBySample = Mapping[int, Sweep]  # sample 0 is the run's first


@dataclass(frozen=True)
class ExportedRun:
    stored: StoredSession
    responses: tuple[StoredRun, ...]
    recording: Recording  # raw samples; or an imported run's cut sweeps or averages
    sweeps: Mapping[str, SweepsBySample] = field(default_factory=dict)  # by response
    bad_channels: Mapping[str, str] = field(default_factory=dict)  # name: its fault

    @property
    def first(self) -> StoredRun:
        """The leading response. All share its `run` and `condition`."""
        return self.responses[0]

    @property
    def excluded(self) -> bool:
        return all(item.excluded for item in self.responses)

    def about(self) -> dict[str, Any]:
        """For a sidecar. Nothing that anyone typed as a note or a reason is in it."""
        first = self.first
        responses = [
            {
                "name": item.protocol.response_name,
                "channel": item.channel,
                "excluded": item.excluded,
            }
            for item in self.responses
        ]
        return {
            "participant": self.stored.participant.code,
            "visit": self.stored.visit,
            "session": self.stored.session.id,
            "run": first.run.number,
            "label": first.condition.label,
            "kind": first.condition.kind,
            "state": first.run.state,
            "excluded": self.excluded,
            "frequency_hz": first.protocol.frequency_hz,
            "factors": factors_of(self.stored, first),
            "responses": responses,
            "bad_channels": self.bad_channels,
        }


def factors_of(stored: StoredSession, item: StoredRun) -> dict[str, Any]:
    """The run's level, side, and value of whatever else differs between the session's runs.

    Unlike `item.factors`, this serves a run that is excluded or unfinished too.
    """
    settings = item.protocol.group_settings
    others = [
        x.protocol.group_settings
        for x in stored.runs
        if x.condition.kind is not Kind.PRACTICE and x.response == item.response
    ]
    differing = [name for name in settings if any(x.get(name) != settings[name] for x in others)]
    names = ("level_db", "side", stored.method.varied_setting, *item.protocol.factors, *differing)
    return {name: getattr(item.protocol, name) for name in names}


def exported_runs(db: Database, stored: StoredSession, log: ExportLog) -> Iterator[ExportedRun]:
    """Every run that has samples, but not practice; one at a time, to spare the memory."""
    for number, group in groupby(stored.runs, lambda item: item.run.number):
        first, *_ = responses = tuple(group)
        if first.condition.kind is Kind.PRACTICE or first.run.state is RunState.SKIPPED:
            continue
        run = None
        with log.reading(stored.session.id, number), db.snapshot():
            run = exported_run(db, stored, responses)
        if run and run.recording.samples_uv.size:
            log.warnings += _warnings(run)
            log.simulated |= run.recording.simulated
            yield run


def exported_run(
    db: Database, stored: StoredSession, responses: Sequence[StoredRun]
) -> ExportedRun:
    """`responses` are those of one run: all of them, or the ones that are wanted."""
    first = responses[0]
    if cut := cut_recording(db, first.run, first.protocol):
        return ExportedRun(stored, tuple(responses), cut)
    stream = db.samples.stream(first.run.stream_id)
    recording = run_recording(db, first.run, first.protocol)
    sweeps: dict[str, SweepsBySample] = {}
    bad_channels: dict[str, str] = {}
    for item in responses:
        sweeps[item.response], found = _judged(db, stored, item, imported=bool(stream.source))
        bad_channels.update(found)
    length = recording.samples_uv.shape[1]
    # With the run's whole protocol, and not one response's, `qc` reads every response back.
    protocol = stored.protocol.as_typed(first.condition.settings)
    recording = dataclasses.replace(
        recording,
        events=tuple(mark for mark in _marks(sweeps) if mark.sample < length),
        settings=protocol.model_dump(mode="json", exclude={"screening", "setup"}),
        lowpass_hz=stream.details.get("lowpass_hz"),
        positions_m=stream.details.get("positions_m", {}),
        other_units=stream.details.get("other_units", {}),
    )
    return ExportedRun(stored, tuple(responses), recording, sweeps, bad_channels)


def _judged(
    db: Database, stored: StoredSession, item: StoredRun, imported: bool
) -> tuple[SweepsBySample, Mapping[str, str]]:
    """One response's sweeps and bad channels, with what its method rejected in analysis."""
    sweeps = {}
    for sweep in delivered_sweeps(db, item):
        status = plain_status(sweep.status) if imported else sweep.status
        sweeps[sweep.sample] = dataclasses.replace(sweep, status=status)
    by_hand = dict.fromkeys(item.left_out.channels, "left out")
    accepted = sum(sweep.status == ACCEPTED for sweep in sweeps.values())
    all_used = item.result is None or item.result.sweeps_accepted in (None, accepted)
    if stored.method.rejects_live and all_used:
        return sweeps, by_hand
    whole = accepted_sweeps(db, item)
    unused = ~stored.method.sweeps_used(item.protocol, whole)
    for sample in np.asarray(whole.onsets)[unused].tolist():
        sweeps[sample] = dataclasses.replace(sweeps[sample], status=stored.method.unused_status)
    return sweeps, {**stored.method.bad_channels(item.protocol, whole), **by_hand}


def _marks(sweeps: Mapping[str, SweepsBySample]) -> Iterator[Mark]:
    """`stim` or `BAD_<why>` at each onset. `BAD_<why>/<response>` is for that response alone."""
    for sample in sorted({sample for listed in sweeps.values() for sample in listed}):
        each = {response: listed[sample] for response, listed in sweeps.items() if sample in listed}
        first = next(iter(each.values()))
        statuses = {sweep.status for sweep in each.values()}
        if statuses == {first.status} and first.status != ACCEPTED:
            yield Mark(sample, f"BAD_{first.status}")
            continue
        yield Mark(sample, f"{STIMULUS}/{first.variant}" if first.variant else STIMULUS)
        for response, sweep in each.items():
            if sweep.status != ACCEPTED:
                yield Mark(sample, f"BAD_{sweep.status}/{response}")


def _warnings(run: ExportedRun) -> list[Notice]:
    which = f"Run {run.first.run.number} of session {run.stored.session.id}"
    if excluded := [item.response for item in run.responses if item.excluded]:
        which += "" if run.excluded else f" ({', '.join(excluded)})"
        return [Notice("excluded", f"{which} was excluded in QC; it is exported, and marked so.")]
    if run.first.run.state.is_open:
        return [Notice("unfinished", f"{which} is not finished; it is exported as far as it goes.")]
    return []
