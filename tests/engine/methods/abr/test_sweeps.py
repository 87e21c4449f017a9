"""Single sweeps that the simulator did not make."""

import json
from dataclasses import replace

import numpy as np
import pytest

from otolab.engine.contracts.findings import PersonFindings
from otolab.engine.contracts.results import RunResult, Verdict
from otolab.engine.figures.spec import Plot
from otolab.engine.methods.abr.method import METHOD
from otolab.engine.methods.abr.stimuli import stimulus
from otolab.storage.json import jsonable
from tests.engine.methods.abr import signals
from tests.engine.methods.abr.signals import CLICK, SPEECH, as_sweeps, noisy_sweeps

TIME_MS = signals.times_ms(SPEECH)
FLIP = np.resize(np.float32([1, -1]), 6000)[:, None]


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture(scope="module")
def noise():
    return noisy_sweeps(SPEECH, 6000, np.random.default_rng(0)).uv


@pytest.fixture(scope="module")
def person(noise):
    response, truth = signals.speech_response(TIME_MS, np.random.default_rng(1))
    return METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise + np.float32(response))), response, truth


def syllable_at(lag_ms):
    sound = stimulus(SPEECH, 12_000)
    return np.interp(TIME_MS - lag_ms, np.arange(sound.size) / 12, sound, 0, 0).astype(np.float32)


@pytest.mark.trial
def test_planted_peaks_are_found_in_6000_sweeps(noise):
    rng, errors = np.random.default_rng(2), []
    for _ in range(60):
        response, truth = signals.speech_response(TIME_MS, rng)
        fresh = noise * rng.choice(np.float32([-1, 1]), (6000, 1))
        found = METHOD.analyse(SPEECH, as_sweeps(SPEECH, fresh + np.float32(response))).markers
        errors.append([abs((found[name] or np.inf) - ms) for name, ms in truth.items()])
    assert np.all(np.median(errors, axis=0) < 0.3)


@pytest.mark.trial
def test_noise_is_present_once_in_a_hundred_and_never_has_peaks():
    rng, results = np.random.default_rng(3), []
    for _ in range(500):
        results.append(METHOD.analyse(SPEECH, noisy_sweeps(SPEECH, 120, rng)))
    assert sum(result.verdict is Verdict.PRESENT for result in results) <= 11
    assert not any(any(result.markers.values()) for result in results)
    # The test must not get there by being blind.
    assert 25 <= sum(result.p_value < 0.1 for result in results) <= 65


@pytest.mark.parametrize(("protocol", "per_s"), [(SPEECH, 10), (SPEECH, 10.9), (CLICK, 20)])
def test_hum_that_keeps_step_with_the_stimuli_is_no_response(protocol, per_s):
    protocol = protocol.with_settings({"stimuli_per_s": per_s})
    rng = np.random.default_rng(4)
    for count in (60, 150, 600):
        result = METHOD.analyse(protocol, noisy_sweeps(protocol, count, rng, hum_uv=6))
        assert result.verdict is not Verdict.PRESENT


def test_absent_needs_low_noise_and_no_air_bone_gap(noise):
    assert METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise)).verdict is Verdict.ABSENT
    assert METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise[:600])).verdict is Verdict.INCONCLUSIVE
    blocked = PersonFindings(air_bone_gaps_db={"right": 25})
    assert "air–bone gap" in METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise), blocked).reason


def test_weights_beat_the_plain_mean_and_the_noise_estimate_is_true(person):
    result, response, _ = person
    left = {name: np.std(result.traces[name].values - response) for name in ("average", "plain")}
    assert left["average"] < 0.9 * left["plain"]
    assert result.measures["residual_noise_uv"] == pytest.approx(left["average"], rel=0.3)
    assert result.measures["plain_residual_noise_uv"] == pytest.approx(left["plain"], rel=0.3)
    assert result.measures["replicate_correlation"] > 0.5


def test_few_sweeps_are_no_fault_while_the_run_goes_on(noise):
    sweeps = as_sweeps(SPEECH, noise[:200])
    assert codes(METHOD.analyse(SPEECH, sweeps)) == {"few_sweeps"}
    assert not METHOD.analyse(SPEECH, sweeps, live=True).warnings


@pytest.mark.parametrize(("count", "live"), [(163, True), (163, False), (1000, True)])
def test_the_dimension_of_noise_is_withheld_everywhere(noise, person, count, live):
    sweeps = as_sweeps(SPEECH, noise[:count] + np.float32(person[1]))
    result = METHOD.analyse(SPEECH, sweeps, live=live)
    assert dict(METHOD.readings(SPEECH, result))["dimension"] == "withheld"
    for columns in (result.public(), METHOD.row(SPEECH, result)):
        assert [columns[k] for k in ("fractal_dimension", "hurst", "higuchi_dimension")] == [
            None
        ] * 3
    assert not any("dimension" in panel.title for panel in METHOD.panels(SPEECH, result))
    assert float(dict(METHOD.readings(SPEECH, person[0]))["dimension"]) > 1


def test_dropouts_do_not_take_over_the_weighted_average(noise, person):
    uv = noise + np.float32(person[1])
    uv[:300], uv[300:600] = 0, uv[300:600] * 1e-3
    result = METHOD.analyse(SPEECH, as_sweeps(SPEECH, uv))
    assert result.measures["va_amplitude_uv"] > 0.7 * person[0].measures["va_amplitude_uv"]


def test_the_run_stops_when_the_noise_reaches_its_target(noise):
    protocol = SPEECH.with_settings({"noise_target_uv": 0.06})
    stop = next(
        count
        for count in METHOD.looks(protocol)
        if METHOD.stop_reason(protocol, as_sweeps(SPEECH, noise[:count]))
    )
    result = METHOD.analyse(protocol, as_sweeps(SPEECH, noise[:stop]))
    assert 1000 < stop < 3000
    assert result.traces["average"].values.std() == pytest.approx(0.06, rel=0.25)
    assert not METHOD.looks(SPEECH)


def test_fine_structure_is_in_the_difference_with_its_lag(noise, person):
    uv = noise + np.float32(person[1]) + 0.4 * FLIP * syllable_at(8.2)
    result = METHOD.analyse(SPEECH, as_sweeps(SPEECH, uv))
    assert result.measures["fine_lag_ms"] == pytest.approx(8.2, abs=0.3)
    assert result.measures["fine_correlation"] > 0.8
    assert (
        result.measures["fine_spectrum_uv"]["f1"] > 2 * result.measures["noise_spectrum_uv"]["f1"]
    )
    assert result.markers == pytest.approx(person[0].markers, abs=0.1)
    assert not result.warnings


def test_unlabelled_alternation_is_not_taken_for_noise(noise):
    sweeps = replace(as_sweeps(SPEECH, noise + FLIP * syllable_at(8)), variants=())
    assert METHOD.analyse(SPEECH, sweeps).measures["residual_noise_uv"] < 0.05


def test_a_sinusoid_reads_its_amplitude_in_the_spectrum(noise):
    tone = np.float32(0.5 * np.sin(2 * np.pi * 0.6 * TIME_MS))
    spectrum = METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise[:2000] + tone)).traces["spectrum"]
    assert spectrum.x[spectrum.values.argmax()] == pytest.approx(600, abs=5)
    assert spectrum.values.max() == pytest.approx(0.5, abs=0.04)


def test_leakage_is_named_and_is_never_the_response(noise, person):
    leak = 0.6 * syllable_at(-0.8)
    cancelled = METHOD.analyse(
        SPEECH, as_sweeps(SPEECH, noise + np.float32(person[1]) + FLIP * leak)
    )
    assert (cancelled.verdict, codes(cancelled)) == (Verdict.PRESENT, {"leakage"})
    for shape in (leak, np.gradient(leak) * 3):  # coupled directly, and through a capacitance
        result = METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise + shape))
        assert (result.verdict, codes(result)) == (Verdict.INCONCLUSIVE, {"leakage"})
        assert not any(result.markers.values())


def test_swapped_leads_give_a_warning_not_wrong_peaks(noise, person):
    result = METHOD.analyse(SPEECH, as_sweeps(SPEECH, noise - np.float32(person[1])))
    assert codes(result) == {"inverted"}
    assert not any(result.markers.values())


def test_moved_markers_carry_their_measures_through_storage(person):
    stored = RunResult.from_json(json.loads(json.dumps(jsonable(person[0]))))
    moved = METHOD.with_markers(SPEECH, stored, {"V": stored.markers["A"] - 0.5, "C": None})
    assert moved.measures["va_duration_ms"] == pytest.approx(0.5)
    assert moved.measures["va_amplitude_uv"] < stored.measures["va_amplitude_uv"]
    assert moved.measures["peaks_ms"]["C"] is None
    assert moved.markers["O"] == stored.markers["O"]
    assert [marker.label for marker in METHOD.panels(SPEECH, moved)[0].markers] == list("VADEFO")


def test_the_log_log_plot_shows_the_fit_that_gave_the_dimension(person):
    plots = [panel for panel in METHOD.panels(SPEECH, person[0]) if isinstance(panel, Plot)]
    for title, key in (("Box", "fractal_dimension"), ("Higuchi", "higuchi_dimension")):
        fit = next(plot for plot in plots if plot.title.startswith(title)).series[0]
        assert np.diff(fit.y) / np.diff(fit.x) == pytest.approx(person[0].measures[key])


@pytest.mark.parametrize("protocol", [SPEECH, CLICK], ids=["speech", "click"])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 39, 41])
@pytest.mark.parametrize("kind", ["noise", "flat", "short", "slow"])
def test_any_sweeps_give_a_result_with_the_same_columns(protocol, count, kind):
    usual = noisy_sweeps(protocol, 41, np.random.default_rng(5))
    sweeps = as_sweeps(protocol, usual.uv[:count] * (kind != "flat"))
    if kind == "short":
        sweeps = replace(sweeps, all_uv=sweeps.all_uv[..., :20])
    if kind == "slow":
        sweeps = replace(sweeps, all_uv=sweeps.all_uv[..., ::48], rate_hz=sweeps.rate_hz / 48)
    result = METHOD.analyse(protocol, sweeps)
    assert result.verdict is Verdict.INCONCLUSIVE
    assert not any(result.markers.values())
    assert list(METHOD.row(protocol, result)) == list(
        METHOD.row(protocol, METHOD.analyse(protocol, usual))
    )
    assert METHOD.panels(protocol, result)
    assert METHOD.readings(protocol, result)
