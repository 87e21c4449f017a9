"""From a continuous signal and its onsets to accepted sweeps, live or from storage alike."""

import bisect
import copy
import dataclasses
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from otolab.engine.contracts.channels import derivation
from otolab.engine.contracts.method import Method
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.sweep_file import SweepFile
from otolab.engine.contracts.sweeps import Sweeps
from otolab.engine.dsp.filters import band_stages
from otolab.engine.dsp.ring import Ring
from otolab.storage.arrays import FloatArray
from otolab.storage.sweep import ACCEPTED, Sweep

SURPLUS = "surplus"  # delivered after the run had enough: neither accepted nor rejected
_LATE_ONSET_S = 3.0  # how long after its sample an onset may still be told
_MOST_HELD_VALUES = 1 << 20  # of a finished run's sweeps; more are worth keeping on disk


def _is_calm(protocol: Protocol, samples_uv: FloatArray) -> bool:
    """Whether any sweep that is cut from these samples would be accepted."""
    peak_uv = max(samples_uv.max(initial=0), -samples_uv.min(initial=0))  # NaN if any sample is
    if protocol.reject_uv is None:
        return math.isfinite(peak_uv)
    return bool(protocol.highpass_hz and peak_uv <= protocol.reject_uv)


def sweep_status(protocol: Protocol, sweep_uv: FloatArray, tested: FloatArray | None) -> str:
    """`sweep_uv` is (channels, samples); `tested` weighs each sample 1, or 0 in the artefact."""
    if _is_calm(protocol, sweep_uv):
        return ACCEPTED
    if protocol.reject_uv is None or not np.isfinite(sweep_uv).all():
        return "gap"
    if not protocol.highpass_hz:  # an amplifier's offset is no artefact
        sweep_uv = sweep_uv - np.median(sweep_uv, axis=1, keepdims=True)
    if tested is not None:
        sweep_uv = sweep_uv * tested
    return "artefact" if max(sweep_uv.max(), -sweep_uv.min()) > protocol.reject_uv else ACCEPTED


def tested_samples(protocol: Protocol, times_ms: FloatArray) -> FloatArray | None:
    if not protocol.artefact_ms:
        return None
    return ((times_ms < 0) | (times_ms > protocol.artefact_ms)).astype(np.float32)


class Sweeper:
    """Filters a run's samples and cuts a sweep at each onset. Sample 0 is the run's first.

    It serves one response, and takes all the raw `channels`.
    """

    def __init__(
        self, method: Method[Any], protocol: Protocol, rate_hz: float, channels: Sequence[str]
    ) -> None:
        self._protocol, self._rate_hz = protocol, rate_hz
        self.raw_channels, self.derivation = channels, derivation(channels, protocol)
        self._channels = self.derivation.names
        self._highpass = (protocol.highpass_hz, protocol.highpass_order)
        self._lowpass = (protocol.lowpass_hz, protocol.lowpass_order)
        self._stages = band_stages(rate_hz, self._highpass, self._lowpass)
        added = method.stages(protocol, rate_hz, protocol.mains_hz)
        self._stages += added
        # Equal for two sweepers that treat the signal alike. A method may go by any setting.
        settings = protocol.model_dump_json() if added else protocol.epoch_ms
        self.filtering: Hashable = (self._channels, self._highpass, self._lowpass, settings)
        start_ms, stop_ms = protocol.epoch_ms
        self.before = round(-start_ms * rate_hz / 1000)
        self._length = max(1, round((stop_ms - start_ms) * rate_hz / 1000))
        times_ms = (np.arange(self._length) - self.before) * 1000.0 / rate_hz
        self._tested = tested_samples(protocol, times_ms)
        self._rejects = method.rejects_live

        self._kept = self._length + round(_LATE_ONSET_S * rate_hz)
        self._recent = Ring(len(self._channels), self._kept)
        self._calm_from = 0  # no later sample could have a sweep rejected
        self._waiting: list[Sweep] = []
        self._dropouts: list[tuple[int, int]] = []
        self._accepted: list[Sweep] = []
        # Untouched pages cost nothing, so there is room for a whole run from the start.
        room = max(1, min(protocol.sweeps, 2**27 // (self._length * len(self._channels))))
        self._store = np.empty((room, len(self._channels), self._length), np.float32)
        self._file: SweepFile | None = None
        self.rejected: Counter[str] = Counter()

    @property
    def accepted(self) -> int:
        return len(self._accepted)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def go_on_from(self, other: "Sweeper") -> None:
        """Start as if pushed what `other` was, whose `filtering` must be the same."""
        self._stages, self._recent = copy.deepcopy((other._stages, other._recent))
        self._calm_from = self._recent.count

    def spare_memory(self, count: int) -> None:
        """Keep the sweeps on disk if `count` is large. Then only `take` and `sweeps` may follow."""
        if count * len(self._channels) * self._length > _MOST_HELD_VALUES:
            self._file = SweepFile(len(self._channels), self._length)

    def expect(self, sweep: Sweep) -> None:
        """Note an onset. Unless its status is `accepted`, it is rejected for that reason."""
        bisect.insort(self._waiting, sweep, key=lambda waiting: waiting.sample)

    def drop_out(self, first: int, stop: int) -> None:
        """The sound was broken during these samples, so no sweep that holds one can count."""
        self._dropouts.append((first, stop))

    def _meets_dropout(self, sweep: Sweep) -> bool:
        start = sweep.sample - self.before
        return any(start < stop and first < start + self._length for first, stop in self._dropouts)

    def push(self, samples_uv: FloatArray) -> None:
        samples_uv = self.derivation.of(samples_uv)
        for stage in self._stages:
            samples_uv = stage.process(samples_uv)
        self._keep(samples_uv)

    def _keep(self, filtered_uv: FloatArray) -> None:
        self._recent.append(filtered_uv)
        kept_uv = self._recent.read(self._recent.count - filtered_uv.shape[1], filtered_uv.shape[1])
        if kept_uv is None or not _is_calm(self._protocol, kept_uv):
            self._calm_from = self._recent.count

    def collect(self) -> Iterator[Sweep]:
        """Judge the sweeps whose samples have all come, one at a time."""
        while self._waiting and (
            self._waiting[0].sample - self.before + self._length <= self._recent.count
        ):
            sweep = self._waiting.pop(0)
            sweep_uv = self._recent.read(sweep.sample - self.before, self._length)
            if sweep.status != ACCEPTED:
                yield self._reject(sweep, sweep.status)
            elif self._meets_dropout(sweep):
                yield self._reject(sweep, "dropout")
            elif sweep_uv is None:
                yield self._reject(sweep, "gap")
            elif (status := self._status(sweep, sweep_uv)) != ACCEPTED:
                yield self._reject(sweep, status)
            else:
                self._accept(sweep, sweep_uv)
                yield sweep

    def drop_waiting(self, status: str) -> list[Sweep]:
        waiting, self._waiting = self._waiting, []
        return [self._reject(s, status if s.status == ACCEPTED else s.status) for s in waiting]

    def reject_latest(self, status: str, sample: int | None = None) -> Sweep | None:
        """Reject the sweep in progress, else the last one accepted; if given, only at `sample`."""
        if self._waiting and sample in (None, self._waiting[-1].sample):
            return self._reject(self._waiting.pop(), status)
        if not self._accepted or sample not in (None, self._accepted[-1].sample):
            return None
        # A fresh store, since a live analysis may still be reading the row that is given up.
        self._move_to(len(self._store))
        return self._reject(self._accepted.pop(), status)

    def take(
        self, pieces: Iterable[FloatArray], sweeps: Iterable[Sweep], *, last: bool
    ) -> list[Sweep]:
        """Feed samples whose onsets are all known, and return each sweep as it was judged.

        After the `last` samples nothing more will come.
        """
        self._waiting = sorted(sweeps, key=lambda sweep: sweep.sample)
        judged: list[Sweep] = []
        for piece in pieces:
            for start in range(0, piece.shape[1], self._kept):
                self.push(piece[:, start : start + self._kept])
                judged += self.collect()
        if last:
            for index, stage in enumerate(self._stages):
                if (rest := stage.flush()) is not None:
                    for later in self._stages[index + 1 :]:
                        rest = later.process(rest)
                    self._keep(rest)
            judged += self.collect()
        return judged + self.drop_waiting("gap")

    def sweeps(self) -> Sweeps:
        if self._file:
            self._store, self._file = self._file.finish(), None
        return Sweeps(
            all_uv=self._store[: self.accepted],
            rate_hz=self._rate_hz,
            start_ms=-self.before * 1000 / self._rate_hz,
            channels=self._channels,
            onsets=np.array([sweep.sample for sweep in self._accepted], dtype=np.int64),
            variants=tuple(sweep.variant for sweep in self._accepted),
            rejected=dict(self.rejected),
            mains_hz=self._protocol.mains_hz,
            highpass=self._highpass,
            lowpass=self._lowpass,
        )

    def _status(self, sweep: Sweep, sweep_uv: FloatArray) -> str:
        if sweep.sample - self.before >= self._calm_from:
            return ACCEPTED
        if self._rejects:
            return sweep_status(self._protocol, sweep_uv, self._tested)
        return "gap" if np.isnan(sweep_uv).all(axis=0).any() else ACCEPTED

    def _accept(self, sweep: Sweep, sweep_uv: FloatArray) -> None:
        if self._file:
            self._file.append(sweep_uv)
        else:
            if self.accepted == len(self._store):
                self._move_to(2 * self.accepted)
            self._store[self.accepted] = sweep_uv
        self._accepted.append(sweep)

    def _move_to(self, room: int) -> None:
        store = np.empty((room, *self._store.shape[1:]), np.float32)
        store[: self.accepted] = self._store[: self.accepted]
        self._store = store

    def _reject(self, sweep: Sweep, status: str) -> Sweep:
        if status != SURPLUS:
            self.rejected[status] += 1
        return dataclasses.replace(sweep, status=status)
