import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from otolab.engine.catalog.methods import method_named
from otolab.engine.catalog.protocols import load_protocol
from otolab.engine.contracts.sweeper import Sweeper
from otolab.engine.dsp.filters import band_stages
from otolab.storage.sweep import Sweep

NOISE = np.random.default_rng(0).normal(500, 50, (2, 30_000))
cuts = st.lists(st.integers(0, 30_000), max_size=12).map(sorted)


@pytest.mark.parametrize("cutoff_hz", [0.1, 10, 750, 1400])
def test_our_highpass_is_scipys(cutoff_hz):
    sos = signal.butter(1, cutoff_hz, "highpass", fs=3000, output="sos")
    (stage,) = band_stages(3000, (cutoff_hz, 1), (1500, 2))
    expected = signal.sosfilt(sos, NOISE - NOISE[:, :1])
    np.testing.assert_allclose(stage.process(NOISE), expected, atol=1e-7)


@given(cuts, st.sampled_from([0, 800]), st.integers(0, 29_000))
def test_any_chunking_gives_the_one_shot_answer_across_a_gap(cuts, lowpass_hz, gap):
    gapped = NOISE.copy()
    gapped[:, gap : gap + 70] = np.nan
    whole, chunked = (band_stages(3000, (10, 1), (lowpass_hz, 2))[0] for _ in range(2))
    pieces = np.hstack([chunked.process(piece) for piece in np.split(gapped, cuts, axis=1)])
    np.testing.assert_allclose(pieces, whole.process(gapped), atol=1e-7)
    assert np.array_equal(np.isnan(pieces), np.isnan(gapped))


@given(cuts)
def test_sweeps_are_cut_at_their_onsets_whatever_the_chunks(cuts):
    protocol = load_protocol("cvemp", {"highpass_hz": 0, "reject_uv": None, "sweeps": 2})
    method = method_named("vemp")
    sweeper = Sweeper(method, protocol, 3000, ["count"])
    onsets = [5, 1000, 1001, 14_000, 29_000, 29_990]
    counting = np.arange(30_000, dtype=np.float32)[None]
    sweeper.take(np.split(counting, cuts, axis=1), map(Sweep, onsets), last=True)
    sweeps = sweeper.sweeps()
    assert list(sweeps.uv[:, np.argmin(abs(sweeps.times_ms))]) == onsets[1:-1]
    assert (np.diff(sweeps.uv) == 1).all()
    assert sweeps.rejected == {"gap": 2}


@pytest.mark.parametrize(("at_ms", "accepted"), [(3, 1), (20, 0), (-10, 0)])
def test_the_stimulus_artefact_rejects_nothing(at_ms, accepted):
    sweeper = Sweeper(method_named("vemp"), load_protocol("cvemp"), 3000, ["EMG"])
    samples_uv = np.zeros((1, 3000), np.float32)
    samples_uv[0, 1000 + 3 * at_ms] = 2000
    sweeper.take([samples_uv], [Sweep(1000)], last=True)
    assert sweeper.accepted == accepted


@given(cuts, st.integers(900, 1300), st.sampled_from([2000, -2000, np.nan]))
def test_one_bad_sample_rejects_its_sweep_alone_whatever_the_chunks(cuts, at, bad_uv):
    protocol = load_protocol("cvemp", {"epoch_ms": [-20, 80], "reject_uv": 800, "artefact_ms": 0})
    sweeper = Sweeper(method_named("vemp"), protocol, 3000, ["EMG"])
    samples_uv = np.zeros((1, 30_000), np.float32)
    samples_uv[0, at] = bad_uv
    pieces = np.split(samples_uv, sorted([*cuts, at + 1]), axis=1)
    onsets = [400, at - 240, at - 239, at + 60, at + 61, 20_000]
    judged = sweeper.take(pieces, map(Sweep, onsets), last=True)
    spoilt = "gap" if np.isnan(bad_uv) else "artefact"
    assert [sweep.status for sweep in judged] == [
        *["accepted"] * 2,
        spoilt,
        spoilt,
        *["accepted"] * 2,
    ]
