"""Causal filters that keep their state, so that any chunking gives the one-shot answer."""

import itertools
import math
from typing import Protocol

import numpy as np

from otolab.storage.arrays import FloatArray


class Stage(Protocol):
    """A step on a continuous signal of shape (channels, samples). NaN marks a gap.

    It may hold samples back and give them out later, in order; `flush` gives out the rest.
    """

    def process(self, samples_uv: FloatArray) -> FloatArray: ...

    def flush(self) -> FloatArray | None: ...


class _Restarting:
    """Starts settled on its first sample, and afresh after each gap, so offsets never ring."""

    _started = False

    def process(self, samples_uv: FloatArray) -> FloatArray:
        if samples_uv.shape[1] == 0:
            return samples_uv
        if math.isfinite(samples_uv.sum()):
            return self._run(samples_uv)
        finite = np.isfinite(samples_uv)
        # One dead channel must not blank the others: only a gap in all of them restarts.
        present = np.asarray(finite.any(axis=0))
        filled = np.where(finite, samples_uv, 0.0)
        out = np.full(samples_uv.shape, np.nan)
        edges = [0, *(np.flatnonzero(np.diff(present)) + 1), len(present)]
        for start, stop in itertools.pairwise(edges):
            if present[start]:
                out[:, start:stop] = self._run(filled[:, start:stop])
            else:
                self._started = False
        return np.where(finite, out, np.nan)

    def flush(self) -> None:
        return None

    def _run(self, samples_uv: FloatArray) -> FloatArray:
        if not self._started:
            self._start(samples_uv[:, :1].astype(float))
            self._started = True
        return self._filter(samples_uv)

    def _start(self, first_uv: FloatArray) -> None:
        raise NotImplementedError

    def _filter(self, samples_uv: FloatArray) -> FloatArray:
        raise NotImplementedError


class FirstOrderHighpass(_Restarting):
    """The first-order Butterworth high-pass in NumPy alone: SciPy's takes a second to import."""

    def __init__(self, cutoff_hz: float, rate_hz: float) -> None:
        warped = math.tan(math.pi * cutoff_hz / rate_hz)
        gain, pole = 1 / (1 + warped), (1 - warped) / (1 + warped)
        # y[n] = pole y[n-1] + u[n] is a cumulative sum of u / pole^n, in pieces short enough
        # for the powers to stay in range. A pole at zero (cutoff at a quarter rate) is nudged.
        pole = pole if abs(pole) > 1e-100 else 1e-100
        length = int(min(4096, max(1, -100 / math.log10(abs(pole)))))
        self._powers = pole ** np.arange(1.0, length + 1)
        self._weights = gain / self._powers

    def _start(self, first_uv: FloatArray) -> None:
        self._last_in, self._last_out = first_uv, np.zeros_like(first_uv)

    def _filter(self, samples_uv: FloatArray) -> FloatArray:
        joined = np.concatenate((self._last_in, samples_uv), axis=1)
        out = joined[:, 1:] - joined[:, :-1]
        for start in range(0, out.shape[1], len(self._powers)):
            piece = out[:, start : start + len(self._powers)]
            piece *= self._weights[: piece.shape[1]]
            piece[:, :1] += self._last_out
            np.multiply(piece.cumsum(axis=1), self._powers[: piece.shape[1]], out=piece)
            self._last_out = piece[:, -1:].copy()
        self._last_in = joined[:, -1:].copy()
        return out


class Sections(_Restarting):
    """Any filter in second-order sections."""

    def __init__(self, sos: FloatArray) -> None:
        from scipy import signal

        self._sos, self._sosfilt, self._settled = sos, signal.sosfilt, signal.sosfilt_zi(sos)

    def _start(self, first_uv: FloatArray) -> None:
        self._state = self._settled[:, None, :] * first_uv[None]

    def _filter(self, samples_uv: FloatArray) -> FloatArray:
        out: FloatArray
        out, self._state = self._sosfilt(self._sos, samples_uv, zi=self._state)
        return out


def band_gain(
    hz: FloatArray, rate_hz: float, highpass: tuple[float, int], lowpass: tuple[float, int]
) -> FloatArray:
    """The share of a sinusoid's amplitude that `band_stages` passes, from 0 Hz to Nyquist."""
    gain: FloatArray = np.ones(len(hz))
    warped = np.maximum(np.tan(np.pi * hz / rate_hz), 1e-9)
    for (cutoff_hz, order), way in ((highpass, -1), (lowpass, 1)):
        if 0 < cutoff_hz < rate_hz / 2:
            ratio = warped / math.tan(math.pi * cutoff_hz / rate_hz)
            gain = gain / np.sqrt(1 + ratio ** (2 * order * way))
    return gain


def band_stages(
    rate_hz: float, highpass: tuple[float, int], lowpass: tuple[float, int]
) -> list[Stage]:
    """Butterworth filters from (cutoff in Hz, order). A cutoff of 0 or from Nyquist up is none."""
    edges = {"highpass": highpass, "lowpass": lowpass}
    edges = {kind: edge for kind, edge in edges.items() if 0 < edge[0] < rate_hz / 2}
    if not edges:
        return []
    if "lowpass" not in edges and highpass[1] == 1:
        return [FirstOrderHighpass(highpass[0], rate_hz)]
    from scipy.signal import butter

    parts = [
        butter(order, hz, kind, fs=rate_hz, output="sos") for kind, (hz, order) in edges.items()
    ]
    return [Sections(np.vstack(parts))]
