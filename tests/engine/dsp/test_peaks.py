import numpy as np
import pytest
from scipy import ndimage, signal

from otolab.engine.dsp.peaks import local_maxima, prominences, smooth, value_at, vertex


@pytest.mark.parametrize("levels", [3, 10, 10**6])
def test_peaks_and_prominences_are_scipys_even_with_flat_tops(levels):
    rng = np.random.default_rng(levels)
    for length in [0, 1, 2, 3, *rng.integers(4, 120, 150)]:
        trace = rng.integers(levels, size=length).astype(float)
        peaks = local_maxima(trace)
        assert peaks.tolist() == signal.find_peaks(trace)[0].tolist()
        assert (
            prominences(trace, peaks).tolist() == signal.peak_prominences(trace, peaks)[0].tolist()
        )


@pytest.mark.parametrize("count", [4, 400])
def test_smoothing_is_scipys_and_keeps_rows_apart(count):
    rows = np.random.default_rng(0).normal(size=(count, 50)) + 100 * np.arange(count)[:, None]
    assert smooth(rows, 3.0) == pytest.approx(ndimage.gaussian_filter1d(rows, 3.0, mode="nearest"))


def test_a_parabola_is_found_between_its_samples():
    rows = 7 - (np.arange(10.0) - np.array([[4.3], [6.5]])) ** 2
    position = vertex(rows, rows.argmax(axis=1))
    assert position == pytest.approx([4.3, 6.5])
    assert value_at(rows, position) == pytest.approx([7, 7])


def test_a_point_on_a_slope_stays_put():
    assert vertex(np.sqrt(np.arange(10.0))[None], np.array([5])) == pytest.approx([5])
