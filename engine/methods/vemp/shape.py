"""Where a VEMP's two peaks lie, and how sure we are of that.

"First" and "second" are in time: p1 then n1 from the neck, n10 then p15 from under the eye.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otolab.engine.dsp.peaks import local_maxima, smooth, value_at, vertex
from otolab.engine.dsp.rows import Rows
from otolab.storage.arrays import FloatArray, IntArray

RESAMPLES = 400


@dataclass(frozen=True)
class Shape:
    """What a response looks like."""

    first_ms: tuple[float, float]
    second_ms: tuple[float, float]
    first_sign: int  # 1 if the first peak is positive
    artefact_ms: float

    @property
    def neck(self) -> bool:
        return self.first_sign > 0

    @property
    def latest_ms(self) -> float:
        """How late a first peak is sought, well beyond its window."""
        return self.first_ms[1] + 1.3 * self.typical_gap_ms

    @property
    def typical_gap_ms(self) -> float:
        return (sum(self.second_ms) - sum(self.first_ms)) / 2

    @property
    def over_ms(self) -> float:
        """When the latest response has all but died away."""
        return self.second_ms[1] + self.typical_gap_ms

    @property
    def gaps_ms(self) -> tuple[float, float]:
        return 0.35 * self.typical_gap_ms, 1.9 * self.typical_gap_ms


@dataclass(frozen=True)
class Peaks:
    first_ms: float
    second_ms: float
    amplitude_uv: float
    inverted: bool


@dataclass(frozen=True)
class Intervals:
    """95% bootstrap intervals, and the amplitude's standard error."""

    first_ms: tuple[float, float]
    second_ms: tuple[float, float]
    amplitude_uv: tuple[float, float]
    amplitude_se_uv: float


def peaks_near(
    times_ms: FloatArray,
    average_uv: FloatArray,
    expected_ms: tuple[float, float],
    inverted: bool,
    shape: Shape,
    reach_ms: float,
) -> Peaks:
    """The average's highest tops within reach of these times; where it has none, these times."""
    way = -shape.first_sign if inverted else shape.first_sign
    trace = _smoothed(times_ms, way * _without_artefact(times_ms, average_uv, shape), shape, 0.09)
    found_ms = []
    for upright, at_ms in zip((trace, -trace), expected_ms, strict=True):
        tops = local_maxima(upright)
        rows = np.broadcast_to(upright, (len(tops), len(upright)))
        tops_ms = times_ms[0] + (times_ms[1] - times_ms[0]) * vertex(rows, tops)
        near = np.abs(tops_ms - at_ms) <= reach_ms
        found_ms.append(float(tops_ms[near][upright[tops[near]].argmax()]) if near.any() else at_ms)
    size_uv = swing_uv(times_ms, average_uv, found_ms[0], found_ms[1], shape)
    return Peaks(found_ms[0], found_ms[1], -size_uv if inverted else size_uv, inverted)


def bootstrap(times_ms: FloatArray, sweeps_uv: Rows, peaks: Peaks, shape: Shape) -> Intervals:
    """Pick the peaks again in averages of resampled sweeps. Seeded, so it repeats exactly."""
    gap_ms = shape.typical_gap_ms
    near = (times_ms > peaks.first_ms - gap_ms) & (times_ms < peaks.second_ms + gap_ms)
    way = shape.first_sign * (-1 if peaks.inverted else 1)
    drawn = _times_drawn(len(sweeps_uv))
    sums_uv = sum(drawn[:, rows] @ block[:, near] for rows, block in sweeps_uv.placed())
    averages = way * _without_artefact(times_ms[near], np.divide(sums_uv, len(sweeps_uv)), shape)
    reach_ms = 0.45 * (peaks.second_ms - peaks.first_ms)
    found = _refine(times_ms[near], averages, peaks.first_ms, peaks.second_ms, shape, reach_ms)
    (a, b, c), (x, y, z) = np.percentile(found, [2.5, 97.5], axis=1).tolist()
    return Intervals((a, x), (b, y), (c, z), float(found[2].std(ddof=1)))


@lru_cache(maxsize=4)
def _times_drawn(count: int) -> IntArray:
    """(resamples, sweeps): how often each sweep is in each resample."""
    times, chance = np.empty((RESAMPLES, count), np.uint8), np.random.default_rng(0)
    batch = max(1, 50_000 // count)  # so that a long run needs little memory
    for done in range(0, RESAMPLES, batch):
        drawn = chance.integers(count, size=(min(batch, RESAMPLES - done), count))
        drawn += count * np.arange(len(drawn))[:, None]
        counted = np.bincount(drawn.ravel(), minlength=drawn.size)
        times[done : done + batch] = counted.reshape(drawn.shape)
    return times


def swing_uv(
    times_ms: FloatArray, average_uv: FloatArray, first_ms: float, second_ms: float, shape: Shape
) -> float:
    """First peak less second at given times, on the same smoothing as the automatic pick."""
    trace = _smoothed(times_ms, _without_artefact(times_ms, average_uv, shape), shape, 0.03)
    at = np.interp([first_ms, second_ms], times_ms, np.arange(len(times_ms)))
    first, second = value_at(np.stack([trace, trace]), at)
    return float(shape.first_sign * (first - second))


def templates(times_ms: FloatArray, shape: Shape) -> FloatArray:
    """(samples, templates): biphasic waves, 1 from peak to trough, within the shape's windows."""
    waves = []
    narrowest, widest = shape.gaps_ms
    for gap_ms in np.geomspace(1.5 * narrowest, 0.85 * widest, 4):
        earliest = max(shape.first_ms[0], shape.second_ms[0] - gap_ms)
        latest = max(earliest, min(shape.first_ms[1], shape.second_ms[1] - gap_ms))
        steps = 1 + int(np.ceil((latest - earliest) / (0.12 * gap_ms)))
        waves.append(_biphasic(times_ms, np.linspace(earliest, latest, steps), gap_ms))
    return shape.first_sign * np.hstack(waves)


def late_templates(times_ms: FloatArray, shape: Shape) -> FloatArray:
    """As `templates`, for a first peak that comes after its window."""
    gap_ms = 0.95 * shape.typical_gap_ms
    firsts_ms = np.linspace(shape.first_ms[1] + 0.15 * gap_ms, shape.latest_ms, 8)
    return shape.first_sign * _biphasic(times_ms, firsts_ms[firsts_ms < times_ms[-1]], gap_ms)


def _biphasic(times_ms: FloatArray, firsts_ms: FloatArray, gap_ms: float) -> FloatArray:
    phases = (times_ms[:, None] - firsts_ms) / gap_ms
    waves: FloatArray = np.exp(-0.5 * (phases / 0.3) ** 2) - np.exp(
        -0.5 * ((phases - 1) / 0.3) ** 2
    )
    return waves / 2


def _refine(
    times_ms: FloatArray,
    traces: FloatArray,
    first_ms: float,
    second_ms: float,
    shape: Shape,
    reach_ms: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Latencies and swing of each row. Latency needs more smoothing than amplitude can bear."""
    step_ms = times_ms[1] - times_ms[0]
    for_latency, for_size = (_smoothed(times_ms, traces, shape, share) for share in (0.09, 0.03))
    latencies, sizes = [], []
    for way, at_ms in ((1, first_ms), (-1, second_ms)):
        near = np.flatnonzero(np.abs(times_ms - at_ms) <= reach_ms + step_ms / 2)
        position = vertex(way * for_latency, near[np.argmax(way * for_latency[:, near], axis=1)])
        latencies.append(times_ms[0] + step_ms * position)
        sizes.append(value_at(for_size, position))
    return latencies[0], latencies[1], sizes[0] - sizes[1]


def _smoothed(times_ms: FloatArray, traces: FloatArray, shape: Shape, share: float) -> FloatArray:
    return smooth(traces, share * shape.typical_gap_ms / (times_ms[1] - times_ms[0]))


def _without_artefact(times_ms: FloatArray, traces: FloatArray, shape: Shape) -> FloatArray:
    """Hold the first clean sample back to time zero, so that smoothing spreads no artefact."""
    clean = min(int(np.searchsorted(times_ms, shape.artefact_ms)), len(times_ms) - 1)
    spoilt = (times_ms >= -1) & (times_ms < shape.artefact_ms)
    return np.where(spoilt, traces[..., clean, None], traces)
