"""Cutting a continuous recording into runs, with one run's sweeps in memory at a time."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from otolab.engine.contracts.channels import derivation
from otolab.engine.contracts.method import Method
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.sweeper import Sweeper
from otolab.engine.contracts.sweeps import Sweeps
from otolab.storage.arrays import FloatArray
from otolab.storage.samples import Samples, channel_or_difference, pieces
from otolab.storage.sweep import Sweep

_WORTH_SHARING = 10_000  # samples


class RunCutter:
    """Gives each run the sweeps that filtering from the first sample would.

    Runs that are asked for in order of time share the filtering of what comes before them.
    """

    def __init__(
        self, method: Method[Any], samples_uv: Samples, rate_hz: float, names: Sequence[str]
    ) -> None:
        self._method, self._samples_uv = method, samples_uv
        self._rate_hz, self._names = rate_hz, names
        self._leaders: dict[Hashable, tuple[Sweeper, int]] = {}  # each with how far it has come

    def analysed(self, protocol: Protocol) -> Samples:
        """The raw samples of the channel, difference or channels that `protocol` analyses."""
        rows = derivation(self._names, protocol).rows
        return self._samples_uv if rows is None else channel_or_difference(self._samples_uv, rows)

    def cut(self, protocol: Protocol, onsets: Sequence[Sweep]) -> tuple[Sweeps, list[Sweep]]:
        """The accepted sweeps, and each onset as it was judged."""
        names = derivation(self._names, protocol).names
        sweeper = Sweeper(self._method, protocol, self._rate_hz, names)
        if self._method.reads_sweeps_in_blocks:
            sweeper.spare_memory(len(onsets))
        samples_uv = self.analysed(protocol)
        start = min((sweep.sample for sweep in onsets), default=0) - sweeper.before
        start = min(max(0, start), samples_uv.shape[1])

        if start < _WORTH_SHARING:
            start = 0
        else:
            sweeper.go_on_from(self._leader(protocol, sweeper, samples_uv, start))
        needed = takewhile(lambda _: sweeper.waiting, _single(pieces(samples_uv, start)))
        judged = sweeper.take(needed, onsets, last=True)
        return sweeper.sweeps(), judged

    def _leader(
        self, protocol: Protocol, like: Sweeper, samples_uv: Samples, start: int
    ) -> Sweeper:
        """A sweeper that has filtered all before `start`."""
        leader, reached = self._leaders.get(like.filtering, (None, 0))
        if leader is None or reached > start:
            names = like.derivation.names
            leader, reached = Sweeper(self._method, protocol, self._rate_hz, names), 0
        leader.take(_single(pieces(samples_uv, reached, start)), (), last=False)
        self._leaders[like.filtering] = leader, start
        return leader


def _single(stretches: Iterator[FloatArray]) -> Iterator[FloatArray]:
    """As they are stored. A difference was taken first, since large offsets need every digit."""
    return (stretch.astype(np.float32, copy=False) for stretch in stretches)
