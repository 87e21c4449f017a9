"""What a stored run and a file share once a protocol is loaded, which takes a moment."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from otolab.engine.browsing.pictures import Epoch
from otolab.engine.browsing.subject import Shown, band_of
from otolab.engine.catalog.methods import method_named
from otolab.engine.contracts.channels import rows_named
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.results import RunResult
from otolab.engine.contracts.sweeps import Sweeps
from otolab.storage.errors import Notice
from otolab.storage.recording import Layout
from otolab.storage.sweep import ACCEPTED, Sweep

_MOST_VALUES = 30_000_000  # of all sweeps together, to be held at once


def with_result(
    shown: Shown, protocol: Protocol, channel: str | None, result: RunResult[Any] | None
) -> Shown:
    """`shown` with the protocol's epoch, band and channel, and the result."""
    signal, artefact_ms = shown.signal, protocol.artefact_ms or 0.0
    epoch = dataclasses.replace(shown.epoch, artefact_ms=artefact_ms)
    if signal.layout is Layout.CONTINUOUS:
        epoch = Epoch.of(protocol.epoch_ms, signal.rate_hz, artefact_ms)
    if channel:
        signal = signal.with_difference(channel, rows_named(signal.channels, channel))
    return dataclasses.replace(
        shown,
        signal=signal,
        epoch=epoch,
        band=band_of(protocol),
        channel=channel,
        result=result,
        readings=method_named(protocol.method).readings(protocol, result) if result else (),
    )


def with_unused(shown: Shown, protocol: Protocol, accepted: Callable[[], Sweeps]) -> Shown:
    """With a mark on each sweep that the method itself does not use."""
    counted = [sweep for sweep in shown.sweeps if sweep.status == ACCEPTED]
    if shown.result is None or shown.result.sweeps_accepted in (None, len(counted)):
        return shown
    channels = len(shown.signal.channels) if protocol.all_channels else 1
    if len(counted) * shown.epoch.length * channels > _MOST_VALUES:
        unused = len(counted) - (shown.result.sweeps_accepted or 0)
        text = f"The analysis rejects {unused} more sweeps. In so long a run they are not marked."
        return dataclasses.replace(shown, warnings=(*shown.warnings, Notice("unmarked", text)))
    method, sweeps = method_named(protocol.method), accepted()
    onsets = np.asarray(sweeps.onsets)[~method.sweeps_used(protocol, sweeps)]
    marked = _with_status(shown.sweeps, set(onsets), method.unused_status)
    return dataclasses.replace(shown, sweeps=marked)


def _with_status(sweeps: Sequence[Sweep], onsets: set[int], status: str) -> list[Sweep]:
    return [dataclasses.replace(x, status=status) if x.sample in onsets else x for x in sweeps]
