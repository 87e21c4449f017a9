"""One run's result from each form that a recording can have: a signal, cut sweeps or averages."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from otolab.engine.contracts.findings import PersonFindings
from otolab.engine.contracts.left_out import LEFT_OUT, NOTHING_LEFT_OUT, LeftOut
from otolab.engine.contracts.method import Method
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.results import RunResult
from otolab.engine.contracts.sweeper import sweep_status, tested_samples
from otolab.engine.contracts.sweeps import Sweeps
from otolab.storage.arrays import FloatArray
from otolab.storage.errors import InputError, Notice
from otolab.storage.recording import Recording, Waveform
from otolab.storage.sweep import ACCEPTED, Sweep


def analyse_sweeps(
    method: Method[Any], protocol: Protocol, sweeps: Sweeps, findings: PersonFindings
) -> RunResult:
    """The method's result, with a warning if the events come too fast to be this protocol's."""
    result = method.analyse(protocol, sweeps, findings)
    return dataclasses.replace(result, warnings=(*result.warnings, *_overlap(protocol, sweeps)))


def _overlap(protocol: Protocol, sweeps: Sweeps) -> list[Notice]:
    if sweeps.onsets is None or len(sweeps) < 3:
        return []
    interval_ms = float(np.median(np.diff(sweeps.onsets))) * 1000 / sweeps.rate_hz
    if interval_ms >= protocol.epoch_ms[1] / 3:
        return []
    text = (
        f"Events come every {interval_ms:.3g} ms, but a sweep of {protocol.name} lasts "
        f"{protocol.epoch_ms[1]:g}, so the verdict is unsound. Check --protocol and --trigger."
    )
    return [Notice("overlap", text)]


def cut_statuses(
    rows_uv: FloatArray, recording: Recording, protocol: Protocol, left_out: LeftOut
) -> list[Sweep]:
    """For each of a recording's (sweeps, samples), its status, and its onset if laid end to end."""
    length, before = rows_uv.shape[1], round(-recording.start_ms * recording.rate_hz / 1000)
    unfiltered = protocol.with_settings({"highpass_hz": 0})
    times_ms = recording.start_ms + np.arange(length, dtype=float) * 1000 / recording.rate_hz
    tested, sweeps = tested_samples(protocol, times_ms), []
    for place, row_uv in enumerate(rows_uv.astype(np.float32, copy=False)):
        onset, status = place * length + before, sweep_status(unfiltered, row_uv[None], tested)
        if status == ACCEPTED and left_out.hits(onset, before, length - before):
            status = LEFT_OUT
        sweeps.append(Sweep(onset, status))
    return sweeps


def cut_sweeps(
    recording: Recording,
    protocol: Protocol,
    label: str | None = None,
    left_out: LeftOut = NOTHING_LEFT_OUT,
) -> Sweeps:
    """The accepted sweeps with that label, or of all. They are too short to filter."""
    all_uv = np.array(recording.samples_uv, np.float32)[:, None, :]
    if label is not None and recording.sweep_labels:
        all_uv = all_uv[[(each or "sweeps") == label for each in recording.sweep_labels]]
    whole = Sweeps(all_uv, recording.rate_hz, recording.start_ms, mains_hz=protocol.mains_hz)
    statuses = np.array([x.status for x in cut_statuses(whole.uv, recording, protocol, left_out)])
    rejected = Counter(statuses[statuses != ACCEPTED].tolist())
    return dataclasses.replace(whole, all_uv=all_uv[statuses == ACCEPTED], rejected=dict(rejected))


def analyse_averages(
    method: Method[Any],
    protocol: Protocol,
    recording: Recording,
    waveforms: Sequence[Waveform],
    findings: PersonFindings,
) -> RunResult:
    if (result := method.analyse_averages(protocol, waveforms, findings)) is None:
        raise InputError(
            f"{recording.source} holds only averages, but {protocol.name} needs single sweeps. "
            "Export the continuous recording instead."
        )
    return result
