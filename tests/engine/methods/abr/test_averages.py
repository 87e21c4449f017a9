"""Files of averages: real ones, and made-up people on other systems."""

import numpy as np
import pytest

from otolab.engine.contracts.conditions import Condition, Kind
from otolab.engine.contracts.results import AnalysedRun, Verdict
from otolab.engine.methods.abr.method import METHOD
from otolab.engine.methods.abr.spectra import pitch_track
from otolab.engine.methods.abr.wave import Wave
from tests.engine.methods.abr import signals
from tests.engine.methods.abr.signals import (
    CLICK,
    REAL_CLICK_MS,
    REAL_MARKS_MS,
    SPEECH,
    one_average,
    real_average,
)


def codes(result):
    return {warning.code for warning in result.warnings}


def lone(protocol, uv, rate_hz, start_ms):
    return METHOD.analyse_averages(protocol, [one_average(uv, rate_hz, start_ms)])


@pytest.mark.parametrize("shift_ms", [-1.2, 0, 0.8, 2])
@pytest.mark.parametrize(("rate_hz", "start_ms"), [(4000, -12), (20_000, -6), (12_000, 0)])
def test_the_real_speech_response_moved_and_resampled(shared_data, shift_ms, rate_hz, start_ms):
    wave = real_average(shared_data, "biologic_speech_abr.txt")
    time_ms = np.arange(start_ms, 55, 1000 / rate_hz)
    result = lone(SPEECH, np.interp(time_ms - shift_ms, wave.time_ms, wave.uv), rate_hz, start_ms)
    moved = {name: ms + shift_ms for name, ms in REAL_MARKS_MS.items()}
    assert result.markers == pytest.approx(moved, abs=0.3)
    # With no baseline there is nothing to give a verdict by.
    assert result.verdict is (Verdict.PRESENT if start_ms else Verdict.INCONCLUSIVE)
    assert codes(result) == (set() if start_ms else {"unverified_peaks"})
    assert result.p_value is None


@pytest.mark.parametrize(("shift_ms", "stretch"), [(-0.5, 1), (0, 1), (1, 1), (2, 1), (0, 1.15)])
@pytest.mark.parametrize("end_ms", [10.6, 25])
def test_the_real_click_response_moved_and_cut(shared_data, shift_ms, stretch, end_ms):
    wave = real_average(shared_data, "click_abr.csv", unit="V")
    time_ms = np.arange(0, end_ms, 1 / 15)
    uv = np.interp((time_ms - shift_ms) / stretch, wave.time_ms, wave.uv)
    moved = {name: ms * stretch + shift_ms for name, ms in REAL_CLICK_MS.items()}
    assert lone(CLICK, uv, 15_000, 0).markers == pytest.approx(moved, abs=0.2)


def test_a_quiet_click_has_a_late_wave_v_and_no_other():
    rng, time_ms = np.random.default_rng(0), signals.times_ms(CLICK)
    for _ in range(10):
        uv, truth = signals.click_response(time_ms, rng, quieter_db=55)
        result = lone(CLICK, uv + signals.noise_average(CLICK, rng, 0.012), 24_000, time_ms[0])
        assert result.markers["V"] == pytest.approx(truth["V"], abs=0.2)
        assert {n for n in ("I", "III") if result.markers[n]} <= {
            *result.measures["faint_peaks"].split()
        }


def test_a_missing_trough_is_not_invented():
    time_ms = signals.times_ms(SPEECH)
    uv, truth = signals.speech_response(time_ms, np.random.default_rng(1), without="CE")
    uv += 0.04 * np.sin(time_ms * 2) * (time_ms < -1)
    result = lone(SPEECH, uv, 12_000, -15)
    assert result.markers == pytest.approx(truth | {"C": None, "E": None}, abs=0.1)


@pytest.mark.trial
@pytest.mark.parametrize("protocol", [SPEECH, CLICK], ids=["speech", "click"])
def test_an_average_of_noise_is_seldom_present_and_otherwise_has_no_peaks(protocol):
    rng, start_ms = np.random.default_rng(2), signals.times_ms(protocol)[0]
    noise = signals.noisy_sweeps(protocol, 200, rng, noise_uv=0.04, hum_uv=0).uv
    results = [lone(protocol, uv, protocol.rate_hz, start_ms) for uv in noise]
    assert sum(r.verdict is Verdict.PRESENT or any(r.markers.values()) for r in results) <= 5


@pytest.mark.parametrize("uv", [[], [1.0, 2.0], [np.nan] * 500, [1.0] * 50 + [np.nan] + [2.0] * 50])
def test_a_waveform_with_nothing_to_measure_says_so(uv):
    assert lone(SPEECH, uv, 12_000, -15).reason == "The waveform is too short, or has gaps."


def test_the_pitch_of_a_glide_is_tracked():
    time_s = np.arange(1000) / 3200
    cycles = 160 * time_s - 100 * time_s**2
    wave = Wave(np.sin(2 * np.pi * cycles) + 0.6 * np.sin(4 * np.pi * cycles), 3200, 0)
    track = pitch_track(wave, (10, 260))
    assert track.values == pytest.approx(160 - 0.2 * track.x, abs=3)


def click_run(level_db, quieter_db, kind=Kind.TEST):
    rng, time_ms = np.random.default_rng(level_db), signals.times_ms(CLICK)
    uv = signals.noise_average(CLICK, rng, 0.01)
    if quieter_db is not None:
        uv += signals.click_response(time_ms, np.random.default_rng(0), quieter_db)[0]
    protocol = CLICK.with_settings({"level_db": level_db})
    return AnalysedRun(
        Condition("run", kind=kind), protocol, lone(protocol, uv, 24_000, time_ms[0])
    )


def test_a_series_gives_the_lowest_level_that_answers():
    runs = [click_run(105, 0), click_run(45, None), click_run(85, 20), click_run(55, 50)]
    assert METHOD.combine(runs) == [run.result for run in runs]
    summary = METHOD.summarise(CLICK, runs)
    assert summary.measures == {"lowest_present_db": {"right": 55}}
    assert np.all(np.diff(summary.panels[1].series[0].y[:3]) > 0)


def test_a_faint_wave_v_is_named_only_with_a_louder_run_to_lead_to_it():
    rng, protocol = (
        np.random.default_rng(1),
        CLICK.with_settings({"level_db": 55, "peak_alpha": 1e-30}),
    )
    uv, truth = signals.click_response(signals.times_ms(CLICK), np.random.default_rng(0), 50)
    result = METHOD.analyse(protocol, signals.noisy_sweeps(CLICK, 500, rng, uv, noise_uv=0.7))
    faint = AnalysedRun(Condition("55 dB"), protocol, result)
    assert METHOD.combine([faint])[0].markers["V"] is None
    led = METHOD.combine([faint, click_run(75, 30)])[0]
    assert led.markers == pytest.approx({"I": None, "III": None, "V": truth["V"]}, abs=0.25)


def test_a_control_that_answers_casts_doubt_until_it_is_repeated():
    runs = [click_run(105, 0), click_run(105, 0, Kind.CONTROL)]
    assert codes(METHOD.combine(runs)[0]) == {"control_failed"}
    assert codes(METHOD.summarise(CLICK, runs)) == {"control_failed"}
    runs.append(click_run(105, None, Kind.CONTROL))
    assert not METHOD.combine(runs)[0].warnings
