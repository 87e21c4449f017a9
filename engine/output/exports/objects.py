"""A stored run as MNE-Python's objects, in volts."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from otolab.engine.contracts.channels import derivation
from otolab.engine.contracts.sweeps import Sweeps
from otolab.engine.output.exports.channels import channel_types, montage
from otolab.engine.output.exports.comments import without_comments
from otolab.engine.output.exports.runs import ExportedRun, exported_run, factors_of
from otolab.engine.sessions.layouts import cut_statuses, cut_sweeps
from otolab.engine.sessions.stored import accepted_sweeps, load_session
from otolab.storage.db import Database
from otolab.storage.errors import FaultError, InputError
from otolab.storage.recording import Layout
from otolab.storage.sweep import ACCEPTED, Sweep
from otolab.storage.writers.bdf import gap_marks
from otolab.storage.writers.sidecar import STIMULUS, continuous

_VOLTS_PER_UV = 1e-6


def as_raw(db: Database, session_id: int, number: int, response: str | None = None) -> Any:
    """Unfiltered, with the sweeps as annotations. Lost samples are NaN, under `BAD_ACQ_SKIP`."""
    run = _run(db, session_id, number, response)
    recording = continuous(run.recording)
    names, samples_uv = list(recording.channels), recording.samples_uv[:]
    if response is not None and run.first.channel not in (None, *names):  # a difference, `A-B`
        source = derivation(names, run.first.protocol)
        names, samples_uv = [*names, *source.names], np.vstack([samples_uv, source.of(samples_uv)])
    scales = [1 if name in recording.other_units else _VOLTS_PER_UV for name in names]
    info = _info(run, names, recording.rate_hz, filtered=False)
    raw = mne.io.RawArray(samples_uv * np.array(scales, float)[:, None], info, verbose="error")
    marks = [*(recording.events or ()), *gap_marks(recording.samples_uv[:])]
    annotations = mne.Annotations(
        [mark.sample / recording.rate_hz for mark in marks],
        [mark.duration_samples / recording.rate_hz for mark in marks],
        [mark.label for mark in marks],
    )
    return raw.set_annotations(annotations, verbose="error")


def as_epochs(db: Database, session_id: int, number: int, response: str | None = None) -> Any:
    """The accepted sweeps as otolab analysed them: filtered, with no baseline taken off."""
    return _epochs(db, _run(db, session_id, number, response))


def as_evoked(db: Database, session_id: int, number: int, response: str | None = None) -> Any:
    """The average that was judged. For a method that judges none, that of the accepted sweeps."""
    run = _run(db, session_id, number, response)
    item = run.first
    average = item.result.traces.get("average") if item.result else None
    if item.result is None or average is None:
        evoked = _epochs(db, run).average(picks="all")
    else:
        info = _info(run, [item.channel or "average"], 1000 / average.step, filtered=True)
        volts, count = average.values[None] * _VOLTS_PER_UV, item.result.sweeps_accepted or 1
        evoked = mne.EvokedArray(volts, info, nave=count, verbose="error")
        # MNE would round `tmin` to a whole number of samples.
        evoked.shift_time(average.start / 1000, relative=False)
    evoked.comment = item.label
    return evoked


def _epochs(db: Database, run: ExportedRun) -> Any:
    item, recording = run.first, run.recording
    if recording.layout is Layout.AVERAGES:
        raise InputError(f"{recording.source} holds only averages. Use to_evoked or to_raw.")
    if recording.layout is Layout.SWEEPS:
        sweeps, delivered = _already_cut(run)
        names, volts = continuous(recording).channels, sweeps.all_uv.astype(float)
    else:
        sweeps = accepted_sweeps(db, item)
        delivered, whole = _delivered(run, sweeps)
        names, volts = sweeps.channels, sweeps.all_uv[whole].astype(float)
    places = [place for place, sweep in enumerate(delivered) if sweep.status == ACCEPTED]
    if not places:
        raise InputError(f"No sweep was accepted in {recording.source}. Use to_raw to see why.")
    accepted = [delivered[place] for place in places]
    labels = [_event_name(run, sweep) for sweep in accepted]
    codes = {label: code for code, label in enumerate(sorted(set(labels)), 1)}
    events = [(sweep.sample, 0, codes[x]) for sweep, x in zip(accepted, labels, strict=True)]
    shared = {"label": item.condition.label, **factors_of(run.stored, item)}
    metadata = [{**shared, "variant": sweep.variant, "text": sweep.detail} for sweep in accepted]
    scales = [1 if name in recording.other_units else _VOLTS_PER_UV for name in names]
    volts *= np.array(scales, float)[:, None]
    return mne.EpochsArray(
        volts,
        _info(run, names, sweeps.rate_hz, filtered=True),
        np.array(events),
        sweeps.start_ms / 1000,
        codes,
        metadata=pd.DataFrame(metadata),
        selection=places,
        drop_log=tuple(() if x.status == ACCEPTED else (x.status,) for x in delivered),
        verbose="error",
    )


def _delivered(run: ExportedRun, sweeps: Sweeps) -> tuple[list[Sweep], list[int]]:
    """Every sweep with its status, and the rows of `sweeps` that hold the accepted ones."""
    rows = {sample: row for row, sample in enumerate(np.asarray(sweeps.onsets).tolist())}
    delivered = [
        Sweep(sample, "gap") if sweep.status == ACCEPTED and sample not in rows else sweep
        for sample, sweep in run.sweeps[run.first.response].items()
    ]
    return delivered, [rows[sweep.sample] for sweep in delivered if sweep.status == ACCEPTED]


def _already_cut(run: ExportedRun) -> tuple[Sweeps, list[Sweep]]:
    """The accepted sweeps of an imported file of sweeps, and the status of each in it."""
    recording, protocol, left_out = run.recording, run.first.protocol, run.first.left_out
    delivered = cut_statuses(recording.samples_uv[:], recording, protocol, left_out)
    return cut_sweeps(recording, protocol, None, left_out), delivered


def _event_name(run: ExportedRun, sweep: Sweep) -> str:
    """`stim/rarefaction/80 dB`. MNE selects epochs by any part: `epochs["80 dB"]`."""
    varied = getattr(run.first.protocol, run.stored.method.varied_setting)
    condition = varied if isinstance(varied, str) else ""
    label = run.first.condition.label.replace("/", " per ")
    return "/".join(dict.fromkeys(filter(None, (STIMULUS, sweep.variant, condition, label))))


def _run(db: Database, session_id: int, number: int, response: str | None) -> ExportedRun:
    """With `response`, that one alone."""
    stored = load_session(db, session_id, whole=False, skip_damaged=True)
    stored = without_comments(db, stored, file_names=True)
    if reason := dict(stored.damaged).get(number):
        raise FaultError(reason)
    responses = [item for item in stored.runs if item.run.number == number]
    if not responses:
        count = len(db.runs.of_session(session_id))
        held = f"runs 1 to {count}" if count else "no runs"
        raise InputError(f"Session {session_id} has {held}, so no run {number}.")
    if response is not None:
        names = [item.protocol.response_name for item in responses]
        responses = [x for x in responses if x.protocol.response_name.lower() == response.lower()]
        if not responses:
            raise InputError(
                f"Run {number} has no response {response!r}. Name {' or '.join(names)}."
            )
    run = exported_run(db, stored, responses)
    if not run.recording.samples_uv.size:
        raise InputError(f"Run {number} was not recorded, so it has no samples.")
    return run


def _info(run: ExportedRun, names: Sequence[str], rate_hz: float, *, filtered: bool) -> Any:
    """With `filtered`, the protocol's filters count as well as those that the recorder applied."""
    recording, protocol = run.recording, run.first.protocol
    highpass_hz, lowpass_hz = recording.highpass_hz or 0.0, recording.lowpass_hz or rate_hz / 2
    if filtered and recording.layout is Layout.CONTINUOUS:
        highpass_hz = max(highpass_hz, protocol.highpass_hz)
        lowpass_hz = min(lowpass_hz, protocol.lowpass_hz or lowpass_hz)
    bare = mne.create_info(list(names), rate_hz, channel_types(run, names), verbose="error")
    # MNE takes the filters' corners only when an Info is made.
    info = mne.Info({**bare, "highpass": highpass_hz, "lowpass": min(lowpass_hz, rate_hz / 2)})
    info["line_freq"] = recording.mains_hz
    info["bads"] = [name for name in run.bad_channels if name in names]
    source = f"otolab {recording.source}"
    if len(run.responses) == 1 or filtered:
        source = f"{source}, {run.first.response}".removesuffix(", ")
    info["description"] = f"SIMULATED: {source}" if recording.simulated else source
    if "eeg" in info.get_channel_types() and (places := montage(run)):
        info.set_montage(places, on_missing="ignore", verbose="error")
    return info
