"""What an operator has left out of a run: sweeps, stretches of the signal and channels.

The samples and the automatic result stay as they are. The result that counts is derived from both.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from otolab.engine.contracts.channels import derivation
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.results import RunResult
from otolab.engine.contracts.sweeps import Sweeps
from otolab.storage.arrays import FloatArray
from otolab.storage.errors import Notice
from otolab.storage.sweep import ACCEPTED, Sweep

if TYPE_CHECKING:
    from otolab.storage.records import Correction

CORRECTION = "left_out"  # the kind of correction
LEFT_OUT = "left_out"  # a sweep's status


@dataclass(frozen=True)
class Omission:
    """Samples are the stream's. Sweeps that came already cut count as if laid end to end."""

    what: Literal["sweep", "stretch", "channel"]
    start: int = 0  # a sweep's onset, or a stretch's first sample
    stop: int = 0  # the sample after a stretch
    channel: str = ""

    def correction(self, who: str, why: str, response: str, *, out: bool = True) -> Correction:
        """Without `out`, it is taken back in."""
        from otolab.storage.records import Correction  # `qc` of a file starts without the records

        return Correction(CORRECTION, {**vars(self), "out": out}, who, why, response=response)

    @classmethod
    def of(cls, correction: Correction) -> Omission:
        return cls(**{key: value for key, value in correction.value.items() if key != "out"})

    def in_words(self, rate_hz: float, first_sample: int = 0) -> str:
        """With times from `first_sample`."""
        start_s, stop_s = ((sample - first_sample) / rate_hz for sample in (self.start, self.stop))
        return {
            "sweep": f"the sweep at {start_s:.2f} s",
            "stretch": f"the stretch from {start_s:.2f} to {stop_s:.2f} s",
            "channel": f"the channel {self.channel}",
        }[self.what]


@dataclass(frozen=True)
class LeftOut:
    """All that is left out of one response of one run, oldest first."""

    omissions: tuple[Omission, ...] = ()

    @classmethod
    def of(cls, corrections: Iterable[Correction]) -> LeftOut:
        standing: dict[Omission, None] = {}
        for correction in corrections:
            if correction.kind == CORRECTION:
                standing.pop(omission := Omission.of(correction), None)
                if correction.value["out"]:
                    standing[omission] = None
        return cls(tuple(standing))

    def __bool__(self) -> bool:
        return bool(self.omissions)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(each.channel for each in self.omissions if each.what == "channel")

    def hits(self, onset: int, before: int, after: int) -> bool:
        """Whether the sweep from `before` samples ahead of `onset` to `after` it is left out."""
        first, stop = onset - before, onset + after
        return any(
            (each.what == "sweep" and each.start == onset)
            or (each.what == "stretch" and each.start < stop and first < each.stop)
            for each in self.omissions
        )

    def marked(
        self, sweeps: Sequence[Sweep], protocol: Protocol, rate_hz: float, channels: Sequence[str]
    ) -> list[Sweep]:
        """`sweeps`, with those that would count and are left out so marked.

        A response whose own channel is left out has no sweep that counts.
        """
        if not self:
            return list(sweeps)
        hit = self._hit([sweep.sample for sweep in sweeps], protocol, rate_hz, channels)
        return [
            dataclasses.replace(sweep, status=LEFT_OUT)
            if out and sweep.status == ACCEPTED
            else sweep
            for sweep, out in zip(sweeps, hit, strict=True)
        ]

    def _hit(
        self, onsets: Sequence[int], protocol: Protocol, rate_hz: float, channels: Sequence[str]
    ) -> list[bool]:
        rows = derivation(channels, protocol).rows or ()
        every = any(channels[row] in self.channels for row in rows)
        start, stop = (round(ms * rate_hz / 1000) for ms in protocol.epoch_ms)
        return [every or self.hits(onset, -start, stop) for onset in onsets]

    def taken_from(
        self, sweeps: Sweeps, protocol: Protocol, channels: Sequence[str], first_sample: int
    ) -> Sweeps:
        """A live run's sweeps, as they will be once stored. `channels` are the raw ones."""
        if not self:
            return sweeps
        onsets = np.asarray(sweeps.onsets)
        hit = self._hit((onsets + first_sample).tolist(), protocol, sweeps.rate_hz, channels)
        kept = ~np.array(hit, dtype=bool)
        all_uv = sweeps.all_uv[kept]
        all_uv[:, [name in self.channels for name in sweeps.channels]] = 0
        return dataclasses.replace(
            sweeps,
            all_uv=all_uv,
            onsets=onsets[kept],
            variants=tuple(itertools.compress(sweeps.variants, kept)),
            rejected={**sweeps.rejected, **({LEFT_OUT: sum(hit)} if any(hit) else {})},
        )

    def flattened(self, samples_uv: FloatArray, channels: Sequence[str]) -> FloatArray:
        """With zeros in the channels that are left out. An analysis of all channels drops those."""
        if rows := [row for row, name in enumerate(channels) if name in self.channels]:
            samples_uv = samples_uv.copy()
            samples_uv[rows] = 0
        return samples_uv

    def noted(self, result: RunResult[Any], automatic: RunResult[Any] | None) -> RunResult[Any]:
        """The `result` without what is left out, with a warning if that decided its verdict."""
        return dataclasses.replace(
            result, warnings=(*result.warnings, *self._notices(result, automatic))
        )

    def _notices(
        self, result: RunResult[Any], automatic: RunResult[Any] | None
    ) -> Iterator[Notice]:
        if self.channels:
            text = f"Left out by hand, and so taken as flat: {', '.join(self.channels)}."
            yield Notice("channel_left_out", text)
        if automatic and automatic.verdict is not result.verdict:
            text = (
                f"With nothing left out by hand, this run is {automatic.verdict}. The false-alarm "
                "rate does not hold for sweeps that were chosen by eye."
            )
            yield Notice("verdict_by_hand", text)


NOTHING_LEFT_OUT = LeftOut()
