"""Harmonics, verdict and transfer function, on signals that the simulator did not make."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from otolab.engine.contracts.conditions import Condition, Kind
from otolab.engine.contracts.results import AnalysedRun
from otolab.engine.dsp.detection import phase_coherence, rayleigh_p
from otolab.engine.methods.amcvemp.method import METHOD
from otolab.storage.errors import InputError
from otolab.storage.recording import Role, Waveform
from tests import emg_signals as emg
from tests.amcvemp_runs import AMCVEMP, TONE_MS, at, noise_sweeps, stopped_early


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def response(k, amplitudes_uv, rate_hz=1000):
    turn = 2 * np.pi * k * emg.epoch_ms(rate_hz, TONE_MS) / 1024
    return sum(uv * np.cos(n * turn + n) for n, uv in enumerate(amplitudes_uv, 1))


def analysed(hz, rng, amplitudes_uv=(), count=132, **more):
    wave = response(AMCVEMP.bin(hz), amplitudes_uv)
    return METHOD.analyse(at(hz), noise_sweeps(emg.filtered_noise(), rng, count, wave=wave, **more))


@pytest.mark.parametrize("rate_hz", [1000, 2048, 20_000])
def test_the_harmonics_and_what_follows_from_them(rate_hz, rng):
    rows = rng.normal(0, 2, (20, 1)) * 50 + rng.normal(0, 1, (20, round(1.024 * rate_hz)))
    sweeps = emg.as_sweeps(rows + response(38, (12, 7, 5, 1), rate_hz), rate_hz, TONE_MS)
    found = METHOD.analyse(at(37), sweeps).measures
    first = found["harmonics"][0]
    assert found["modulation_hz"] == 37.109375
    assert [h["amplitude_uv"] for h in found["harmonics"]] == pytest.approx([12, 7, 5, 1], rel=0.03)
    assert found["thd_percent"] == pytest.approx(72, abs=0.5)
    assert found["total_harmonic"]["amplitude_uv"] == pytest.approx(13, abs=0.1)
    assert found["total_harmonic"]["phase_coherence"] == pytest.approx(3, abs=0.02)
    assert found["modulation_gain_db"] == pytest.approx(0, abs=0.01)
    assert found["emg_rms_uv"] == pytest.approx(1, abs=0.03)
    assert first["phase_deg"] == pytest.approx(57.3, abs=1)


def test_the_two_snrs_are_of_power_and_of_amplitude(rng):
    wave = response(38, [10]) + sum(response(k, [1]) for k in [*range(33, 38), *range(39, 44)])
    rows = wave + rng.normal(0, 0.01, (10, 1024))
    first = METHOD.analyse(at(37), emg.as_sweeps(rows, 1000, TONE_MS)).measures["harmonics"][0]
    assert (first["snr_db"], first["snr_published_db"]) == pytest.approx((20, 10), abs=0.01)


@pytest.mark.parametrize("hz", [11, 53, 113, 397])
@pytest.mark.parametrize("supply_hz", [50, 60])
def test_a_strong_response_is_within_three_percent_under_hum(hz, supply_hz, rng):
    result = analysed(hz, rng, [60], supply_hz=supply_hz)
    assert result.verdict == "present"
    assert result.measures["harmonics"][0]["amplitude_uv"] == pytest.approx(60, rel=0.03)
    assert result.measures["emg_rms_uv"] == pytest.approx(50, rel=0.03)
    assert [warning.code for warning in result.warnings] == ["mains"]


@pytest.mark.trial
@pytest.mark.parametrize(
    ("source", "supply_hz", "interval_s"),
    [("noise", None, 1), ("biceps", None, 1), ("noise", 60, 74 / 60), ("biceps", 50, 1.24)],
)
def test_p_is_uniform_with_no_response(source, supply_hz, interval_s, rng, request):
    record = emg.filtered_noise()
    if source != "noise":
        record, _ = emg.real_emg(request.getfixturevalue("shared_data"), source)
    protocols = [at(hz) for hz in (11, 23, 53, 113, 397)]
    found = [
        harmonic["p_value"]
        for protocol in protocols * 30
        for harmonic in METHOD.analyse(
            protocol, noise_sweeps(record, rng, 48, supply_hz, interval_s)
        ).measures["harmonics"]
        if harmonic["p_value"] is not None
    ]
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert np.mean(np.array(found) <= 0.01) < 0.025


@pytest.mark.trial
def test_p_is_uniform_in_a_bin_that_holds_only_leakage_from_below(rng):
    record, protocol = emg.filtered_noise(1000, (20, 100), 8, 500), at(397, mains_hz=60)
    found = [METHOD.analyse(protocol, noise_sweeps(record, rng, 24)).p_value for _ in range(500)]
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert np.mean(np.array(found) < 0.1) == pytest.approx(0.1, abs=0.04)


def test_locked_hum_would_otherwise_pass_for_a_response(rng):
    sweeps = noise_sweeps(emg.filtered_noise(), rng, 132, 60)
    assert rayleigh_p(phase_coherence(np.fft.rfft(sweeps.uv)[:, 54]), 132) < 0.01
    assert METHOD.analyse(at(53), sweeps).verdict == "absent"


def test_a_click_in_every_sweep_is_no_response(rng):
    click = 400 * (np.arange(1024) == 20)
    runs = [noise_sweeps(emg.filtered_noise(), rng, 32, wave=click) for _ in range(10)]
    assert not any(METHOD.analyse(at(263), run).verdict == "present" for run in runs)


def test_bins_that_mains_or_the_stimulus_can_reach_are_flagged(rng):
    def flags(hz, **more):
        sweeps = replace(noise_sweeps(emg.filtered_noise(), rng, 10), **more)
        return [each["flag"] for each in METHOD.analyse(at(hz), sweeps).measures["harmonics"]]

    assert flags(17, mains_hz=50) == [None, None, "mains", None]
    assert flags(17, mains_hz=60) == [None] * 4
    assert flags(125, mains_hz=60)[2] == "stimulus"
    assert analysed(60, rng, [30]).verdict == "inconclusive"


def test_hum_stays_out_of_the_noise_estimate(rng):
    clean = noise_sweeps(emg.filtered_noise(), rng, 132, wave=response(54, [10]))
    hum = emg.hum(emg.clock_s(clean.times_ms, 132, 1.24), rng, 50)
    humming = replace(clean, all_uv=clean.all_uv + hum[:, None])
    snrs_db = [
        METHOD.analyse(at(53), s).measures["harmonics"][0]["snr_db"] for s in (clean, humming)
    ]
    assert snrs_db[1] == pytest.approx(snrs_db[0], abs=2)


def test_absent_needs_tension_and_enough_sweeps(rng):
    result = analysed(37, rng)
    assert (result.verdict, result.measures["thd_percent"]) == ("absent", None)
    assert analysed(53, rng, count=9).verdict == "inconclusive"
    slack = noise_sweeps(emg.filtered_noise() / 5, rng, 132)
    result = METHOD.analyse(at(37), slack)
    assert (result.verdict, result.warnings[0].code) == ("inconclusive", "low_emg")
    assert not METHOD.analyse(at(37, control="relaxed"), slack).warnings


def test_the_detectable_amplitude_is_found_nine_times_in_ten(rng):
    size_uv = np.mean([analysed(37, rng, count=32).measures["detectable_uv"] for _ in range(20)])
    found = [analysed(37, rng, [size_uv], 32).verdict == "present" for _ in range(200)]
    assert np.mean(found) == pytest.approx(0.9, abs=0.06)


def test_a_control_that_shows_something_says_so(rng):
    sweeps = noise_sweeps(emg.filtered_noise(), rng, 132, wave=response(38, [10]))
    assert METHOD.analyse(at(37, control="off_head"), sweeps).warnings[0].code == "control_response"


@pytest.mark.trial
def test_early_stopping_keeps_the_false_alarm_rate(rng):
    results = [
        stopped_early(at(53), noise_sweeps(emg.filtered_noise(), rng, 132)) for _ in range(200)
    ]
    assert sum(result.verdict == "present" for result in results) <= 5
    assert np.median([result.sweeps_accepted for result in results]) < 66


@pytest.mark.parametrize("count", [0, 1, 2, 7])
@pytest.mark.parametrize("scale", [0, 1])
def test_few_or_flat_sweeps_are_inconclusive_and_can_be_shown(count, scale, rng):
    result = METHOD.analyse(at(37), noise_sweeps(scale * emg.filtered_noise()[:9000], rng, count))
    assert (result.verdict, result.p_value) == ("inconclusive", None)
    assert len(result.measures["harmonics"]) == 4
    assert METHOD.panels(at(37), result)[0].title == "Spectrum"
    assert METHOD.readings(at(37), result)[0][0] == "H1"


def test_a_dead_channel_is_not_absent():
    result = METHOD.analyse(at(37), emg.as_sweeps(np.full((50, 1024), 3), 1000, TONE_MS))
    assert (result.verdict, "flat" in result.reason) == ("inconclusive", True)


def test_harmonics_beyond_the_nyquist_limit_are_not_measured(rng):
    found = analysed(173, rng, [5]).measures
    assert [each["amplitude_uv"] is None for each in found["harmonics"]] == [
        False,
        False,
        True,
        True,
    ]
    assert found["thd_percent"] is None


def test_an_average_is_judged_by_its_neighbouring_bins(rng):
    mean = noise_sweeps(emg.filtered_noise(), rng, 132).uv.mean(axis=0)
    results = [
        METHOD.analyse_averages(at(37), [Waveform("a", "a", Role.AVERAGE, mean + wave, 1000, 0)])
        for wave in (0, response(38, [10]))
    ]
    assert [(r.verdict, r.p_value) for r in results] == [("inconclusive", None), ("present", None)]
    assert results[1].measures["harmonics"][0]["phase_coherence"] is None


def test_what_cannot_be_analysed_is_refused(rng):
    sweeps = noise_sweeps(emg.filtered_noise(), rng, 10)
    with pytest.raises(InputError, match="--set modulation_hz=37"):
        METHOD.analyse(AMCVEMP, sweeps)
    with pytest.raises(InputError, match="longer sweeps"):
        METHOD.analyse(at(37), replace(sweeps, all_uv=sweeps.all_uv[..., :500]))
    with pytest.raises(InputError, match="cannot hold 397 Hz"):
        METHOD.analyse(at(397), replace(sweeps, rate_hz=500))


def test_the_transfer_function(rng):
    sizes_uv = {11: 0, 23: 3, 37: 30, 79: 15, 397: 0}
    runs = [
        AnalysedRun(Condition(""), at(hz), analysed(hz, rng, [uv])) for hz, uv in sizes_uv.items()
    ]
    control = AnalysedRun(Condition("", kind=Kind.CONTROL), at(37), analysed(37, rng))
    abandoned = AnalysedRun(Condition(""), at(79), analysed(79, rng, count=3))
    summary = METHOD.summarise(AMCVEMP, [*runs, control, abandoned])
    found = summary.measures
    assert (found["best_hz"], found["response_rate"]) == (37, 0.6)
    assert found["limits_hz"]["present"] == [23, 79]
    assert found["limits_hz"]["gain_3_db"] == [37, 79]
    shape = [point["shape"] for point in found["transfer_function"]]
    assert shape == pytest.approx([0, 0.1, 1, 0.5, 0], abs=0.04)
    assert "17, 53, 113, 173, 263 Hz" in summary.warnings[0].text
    assert np.isfinite(summary.panels[0].series[-1].y).sum() == 3
    assert METHOD.summarise(AMCVEMP, runs[:1]).measures["best_hz"] is None
    assert METHOD.summarise(AMCVEMP, []).panels == ()


def test_the_published_coherence_limit_is_withheld_away_from_132_sweeps(rng):
    few, enough = (
        METHOD.analyse(at(37), noise_sweeps(emg.filtered_noise(), rng, count)).measures["published"]
        for count in (16, 132)
    )
    assert few["present_by_coherence"] is None
    assert enough["present_by_coherence"] in (True, False)


def test_leads_that_are_mended_halfway_make_the_run_inconclusive(rng):
    protocol = at(37)
    tone_uv = 20 * np.sin(2 * np.pi * protocol.bin(37) * np.arange(1024) / 1024)
    waves_uv = np.repeat([-1, 1], 30)[:, None] * tone_uv
    result = METHOD.analyse(protocol, noise_sweeps(emg.filtered_noise(), rng, 60, wave=waves_uv))
    assert result.verdict == "inconclusive"
    assert "changed" in [warning.code for warning in result.warnings]


def test_the_spectrum_labels_the_carrier_and_keeps_to_the_responses_scale(rng):
    protocol = at(263, rate_hz=4000)
    times_s = np.arange(4096) / 4000
    carrier_uv = 300 * np.sin(2 * np.pi * protocol.bin(500) * protocol.bin_hz * times_s)
    lower_uv = 150 * np.sin(
        2 * np.pi * (protocol.bin(500) - protocol.bin(263)) * protocol.bin_hz * times_s
    )
    rows = rng.normal(0, 50, (20, 4096)) + carrier_uv + lower_uv
    result = METHOD.analyse(protocol, emg.as_sweeps(rows, 4000, (0, 1024)))
    spectrum = METHOD.panels(protocol, result)[0]
    assert [marker.label for marker in spectrum.markers] == ["sideband", "H1"]
    assert max(series.y.max() for series in spectrum.series) < 5
