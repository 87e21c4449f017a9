"""Peaks of a waveform. NumPy alone, because importing `scipy.signal` takes most of a second."""

import numpy as np

from otolab.storage.arrays import FloatArray, IntArray


def local_maxima(trace: FloatArray) -> IntArray:
    """Indices of the peaks, as `scipy.signal.find_peaks`: a flat top counts once, at its middle."""
    step = np.diff(trace)
    moves = np.flatnonzero(step != 0)
    turns = np.flatnonzero((step[moves[:-1]] > 0) & (step[moves[1:]] < 0))
    return (moves[turns] + 1 + moves[turns + 1]) // 2


def prominences(trace: FloatArray, peaks: IntArray) -> FloatArray:
    """Topographic prominence over the whole trace, as `scipy.signal.peak_prominences`."""
    heights = np.empty(len(peaks))
    for row, peak in enumerate(peaks):
        higher = np.flatnonzero(trace > trace[peak])
        split = np.searchsorted(higher, peak)
        start = higher[split - 1] + 1 if split else 0
        stop = higher[split] if split < len(higher) else len(trace)
        heights[row] = trace[peak] - max(trace[start : peak + 1].min(), trace[peak:stop].min())
    return heights


def smooth(traces: FloatArray, sigma_samples: float) -> FloatArray:
    """Gaussian smoothing along the last axis, which moves no symmetric peak."""
    reach = int(4 * sigma_samples)
    if reach < 1:
        return traces
    length = traces.shape[-1]
    if traces.size > 2 * length**2:  # many short rows
        return traces @ smooth(np.eye(length), sigma_samples)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_samples) ** 2)
    padded = traces.take(np.arange(-reach, length + reach), axis=-1, mode="clip")
    # One pass over all the rows laid end to end; the padding keeps them apart.
    flat = np.convolve(padded.ravel(), kernel / kernel.sum(), mode="same")
    return flat.reshape(padded.shape)[..., reach:-reach]


def vertex(traces: FloatArray, index: IntArray) -> FloatArray:
    """Fractional position of each row's maximum, from the parabola through `index` and its
    neighbours. `traces` is (rows, samples). A point on a slope stays where it is.
    """
    left, middle, right, index = _neighbours(traces, index)
    curvature = left - 2 * middle + right
    is_top = (middle >= left) & (middle >= right) & (curvature < 0)
    shift: FloatArray = is_top * 0.5 * (left - right) / np.where(is_top, curvature, 1)
    position: FloatArray = shift + index.astype(float)
    return position


def value_at(traces: FloatArray, position: FloatArray) -> FloatArray:
    """Each row's value at a fractional position, by the parabola through the nearest samples."""
    left, middle, right, index = _neighbours(traces, np.rint(position).astype(int))
    shift = position - index
    return middle + 0.5 * shift * (right - left) + 0.5 * shift**2 * (left - 2 * middle + right)


def _neighbours(
    traces: FloatArray, index: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    rows = np.arange(len(traces))
    index = np.clip(index, 1, traces.shape[1] - 2)
    return traces[rows, index - 1], traces[rows, index], traces[rows, index + 1], index
