"""What the browser asks of the run or file that it shows. All samples are the signal's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from otolab.engine.browsing.pictures import Epoch
from otolab.engine.browsing.signal import Band, Signal
from otolab.storage.errors import Notice
from otolab.storage.recording import Mark, Recording
from otolab.storage.sweep import Sweep

if TYPE_CHECKING:
    from otolab.engine.contracts.left_out import Omission
    from otolab.engine.contracts.protocol import Protocol
    from otolab.engine.contracts.results import RunResult

_LONGEST_EPOCH_S = 1.0  # where no protocol names one


@dataclass(frozen=True)
class Shown:
    """One response of one run."""

    label: str
    signal: Signal
    sweeps: Sequence[Sweep]  # in order, each with why it does not count
    epoch: Epoch
    marks: Sequence[Mark] = ()  # all other events, in order
    bad_spans: Sequence[tuple[int, int]] = ()  # that a file marks, each from start to stop
    band: Band = field(default_factory=Band)
    channel: str | None = None  # the one that is analysed
    result: RunResult[Any] | None = None
    readings: Sequence[tuple[str, str]] = ()
    left_out: Mapping[Omission, str] = field(default_factory=dict)  # with the reason, oldest first
    warnings: Sequence[Notice] = ()
    unfinished: bool = False
    tested: bool = True  # False: no protocol has accepted or rejected its sweeps

    def omitted(self, what: str) -> list[Omission]:
        return [each for each in self.left_out if each.what == what]


class Subject(ABC):
    """Its methods may be called in any thread, one at a time."""

    title: str
    simulated: bool
    stored: bool  # whether what is left out is kept

    @abstractmethod
    def glance(self) -> Shown:
        """Quickly: the signal and its events, with no analysis and no protocol loaded."""

    @abstractmethod
    def judge(self) -> Shown:
        """The same with the result, and each sweep as the analysis took it."""

    def grown(self, shown: Shown) -> Shown:
        """With what has been recorded since."""
        return shown

    @abstractmethod
    def leave_out(self, omission: Omission, who: str, why: str, *, out: bool = True) -> None:
        """A sweep, for this response; a stretch or a channel, for all the run's responses."""

    @abstractmethod
    def choices(self) -> list[tuple[str, Subject]]:
        """Each run and response of the same session or file, under its label."""


def band_of(protocol: Protocol) -> Band:
    highpass = (protocol.highpass_hz, protocol.highpass_order)
    return Band(highpass, (protocol.lowpass_hz, protocol.lowpass_order))


def likely_epoch(sweeps: Sequence[Sweep], rate_hz: float) -> Epoch:
    """As long as the usual time between stimuli, with a fifth of it before each."""
    between = np.diff([sweep.sample for sweep in sweeps])
    length_s = min(np.median(between) / rate_hz if between.size else np.inf, _LONGEST_EPOCH_S)
    return Epoch.of((-200 * length_s, 800 * length_s), rate_hz)


def cut_epoch(recording: Recording, artefact_ms: float = 0.0) -> Epoch:
    """Of sweeps that came cut."""
    before = round(-recording.start_ms * recording.rate_hz / 1000)
    return Epoch(before, recording.samples_uv.shape[1], recording.rate_hz, artefact_ms)


def in_order(marks: Iterable[Mark]) -> list[Mark]:
    return sorted(marks, key=lambda mark: mark.sample)
