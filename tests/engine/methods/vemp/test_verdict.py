"""The verdict and the peaks, on signals that the simulator did not make."""

from dataclasses import replace

import numpy as np
import pytest

from otolab.engine.catalog.protocols import load_protocol
from otolab.engine.contracts.findings import PersonFindings
from otolab.engine.contracts.results import RunResult
from otolab.engine.methods.vemp.method import METHOD
from otolab.storage.errors import InputError
from otolab.storage.json import jsonable
from tests import emg_signals as emg
from tests.vemp_runs import CVEMP, QUICK, TIMES_MS, hotelling, ours, quick


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def noise(rng, count=300):
    return emg.cut_at_random(emg.filtered_noise(), 1000, rng, count)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.trial
@pytest.mark.parametrize("source", ["noise", "biceps"])
def test_one_run_in_a_hundred_is_a_false_alarm(source, rng, request):
    record = emg.filtered_noise()
    if source != "noise":
        record, _ = emg.real_emg(request.getfixturevalue("shared_data"), source)
    results = [ours(emg.as_sweeps(emg.cut_at_random(record, 1000, rng))) for _ in range(2000)]
    assert 8 <= sum(result.verdict == "present" for result in results) <= 31
    assert sum(result.verdict == "absent" for result in results) > 1950
    assert np.mean([result.p_value < 0.2 for result in results]) == pytest.approx(0.2, abs=0.03)
    assert sum(bool(result.warnings) for result in results) <= 10


@pytest.mark.trial
def test_small_responses_are_found_more_often_than_by_hotelling(rng):
    def found(size_uv):
        waves = [emg.vemp_wave(TIMES_MS, size_uv, *emg.anyone(rng)) for _ in range(100)]
        runs = [emg.as_sweeps(noise(rng) + wave) for wave in waves]
        return sum(ours(run).verdict == "present" for run in runs), sum(map(hotelling, runs))

    assert found(20)[0] >= 85
    by_us, by_hotelling = found(12)
    assert by_us >= by_hotelling + 10


@pytest.mark.trial
def test_a_large_response_is_measured_well_and_its_intervals_hold_the_truth(rng):
    errors, covered = [], []
    for _ in range(100):
        truth = *emg.anyone(rng), 100
        sweeps = emg.as_sweeps(noise(rng) + emg.vemp_wave(TIMES_MS, 100, *truth[:2]))
        result = METHOD.analyse(CVEMP, sweeps)
        found = result.measures
        errors.append(np.subtract([found["p1_ms"], found["n1_ms"], found["amplitude_uv"]], truth))
        low, high = np.array([found["p1_ci_ms"], found["n1_ci_ms"], found["amplitude_ci_uv"]]).T
        covered.append((low <= truth) & (truth <= high))
        assert not result.warnings
        assert found["corrected_amplitude"] == pytest.approx(found["amplitude_uv"] / 50, rel=0.05)
    assert (np.median(np.abs(errors), axis=0) < [0.4, 0.4, 6]).all()
    assert (np.mean(covered, axis=0) > 0.85).all()


@pytest.mark.parametrize("rate_hz", [500, 1024, 2048, 3000, 44_100])
def test_any_sampling_rate_gives_the_same_peaks(rate_hz, rng):
    rows = emg.cut_at_random(emg.filtered_noise(rate_hz, seconds=20), rate_hz, rng, 60) / 20
    rows += emg.vemp_wave(emg.epoch_ms(rate_hz), 100)
    found = METHOD.analyse(CVEMP, emg.as_sweeps(rows, rate_hz)).measures
    assert (found["p1_ms"], found["n1_ms"]) == pytest.approx((14.6, 26.4), abs=0.25)
    assert found["amplitude_uv"] == pytest.approx(100, abs=2)


@pytest.mark.parametrize("span_ms", [(-20, 80), (0, 60), (-5, 40)])
def test_short_unfiltered_sweeps_are_enough(span_ms, rng):
    rows = emg.cut_at_random(emg.filtered_noise(), 1000, rng, 300, span_ms)
    rows = rows + rng.normal(2000, 100, (300, 1))
    wave = emg.vemp_wave(emg.epoch_ms(1000, span_ms), 100)
    assert ours(emg.as_sweeps(rows, 1000, span_ms)).verdict != "present"
    result = ours(emg.as_sweeps(rows + wave, 1000, span_ms))
    assert result.measures["amplitude_uv"] == pytest.approx(100, abs=12)
    assert result.measures["emg_rms_uv"] == pytest.approx(50, abs=5)


@pytest.mark.parametrize(("supply_hz", "interval_s"), [(50, 0.2), (60, 0.2), (51, 1 / 5.1)])
def test_hum_that_is_locked_to_the_sweeps_is_no_response(supply_hz, interval_s, rng):
    at_s = emg.clock_s(TIMES_MS, 300, interval_s)
    runs = [
        emg.as_sweeps(noise(rng) + emg.hum(at_s, rng, supply_hz), interval_s=interval_s)
        for _ in range(60)
    ]
    results = [ours(run) for run in runs]
    assert all(map(hotelling, runs))
    assert sum(result.verdict == "present" for result in results) <= 3
    assert all(f"{supply_hz} Hz" in result.warnings[0].text for result in results)


def test_a_response_under_locked_hum_keeps_its_peaks(rng):
    rows, hum = (
        noise(rng) + emg.vemp_wave(TIMES_MS, 100),
        emg.hum(emg.clock_s(TIMES_MS, 300, 0.2), rng, 50),
    )
    clean, found = (
        ours(emg.as_sweeps(each, interval_s=0.2)).measures for each in (rows, rows + hum)
    )
    for key, within in (("p1_ms", 0.3), ("n1_ms", 0.3), ("amplitude_uv", 5), ("emg_rms_uv", 1.5)):
        assert found[key] == pytest.approx(clean[key], abs=within)


def test_the_neighbours_responses_at_a_fast_rate_are_not_taken_for_hum(rng):
    train = sum(emg.vemp_wave(TIMES_MS - n * 1000 / 19.1, 200, 14, 20) for n in range(-1, 3))
    result = ours(emg.as_sweeps(noise(rng) / 5 + train, interval_s=1 / 19.1))
    assert result.measures["amplitude_uv"] == pytest.approx(200, rel=0.03)
    assert not result.warnings


def test_late_waves_are_not_taken_for_hum(rng):
    late = emg.vemp_wave(TIMES_MS, 80, 48, 58) + emg.vemp_wave(TIMES_MS, 40, 68, 78)
    assert not ours(emg.as_sweeps(noise(rng) + emg.vemp_wave(TIMES_MS, 300) + late)).warnings


@pytest.mark.trial
@pytest.mark.parametrize(
    ("period_s", "interval_s", "size_uv"), [(1 / 1.2, 1 / 5.1, 300), (1, 0.2, 60)]
)
def test_a_heartbeat_in_step_with_the_stimuli_is_no_response(period_s, interval_s, size_uv, rng):
    at_s = emg.clock_s(TIMES_MS, 300, interval_s)
    rows = [noise(rng) + emg.heartbeats(at_s, rng, period_s, size_uv) for _ in range(80)]
    runs = [emg.as_sweeps(each, interval_s=interval_s) for each in rows]
    assert sum(map(hotelling, runs)) > 10
    assert sum(ours(run).verdict == "present" for run in runs) <= 3
    with_response = emg.as_sweeps(rows[0] + emg.vemp_wave(TIMES_MS, 40), interval_s=interval_s)
    assert ours(with_response).verdict == "present"


def test_the_stimulus_artefact_changes_nothing(rng):
    rows = noise(rng) + emg.vemp_wave(TIMES_MS, 60)
    artefact = 5000 * np.sin(2 * TIMES_MS) * ((TIMES_MS >= 0) & (TIMES_MS < 8))
    clean, spoilt = (METHOD.analyse(CVEMP, emg.as_sweeps(each)) for each in (rows, rows + artefact))
    assert spoilt.public() == clean.public()


def test_swapped_leads_are_named_and_still_measured(rng):
    for _ in range(20):
        p1_ms, n1_ms = emg.anyone(rng)
        result = ours(emg.as_sweeps(noise(rng) - emg.vemp_wave(TIMES_MS, 100, p1_ms, n1_ms)))
        assert (result.verdict, codes(result)) == ("present", ["inverted"])
        assert list(result.markers.values()) == pytest.approx([p1_ms, n1_ms], abs=1.5)


def test_a_relaxed_neck_is_never_absent_even_when_hum_looks_like_tension(rng):
    slack = noise(rng) / 5
    humming = slack + emg.hum(emg.clock_s(TIMES_MS, 300, 1 / 5.1), rng, 60, 80)
    for rows in (slack, humming):
        result = ours(emg.as_sweeps(rows))
        assert result.verdict == "inconclusive"
        assert "low_emg" in codes(result)
        assert result.measures["emg_rms_uv"] == pytest.approx(10, abs=2)


@pytest.mark.parametrize("count", [0, 1, 2, 19, 25])
def test_few_sweeps_are_inconclusive(count, rng):
    result = METHOD.analyse(CVEMP, emg.as_sweeps(noise(rng, count)))
    assert (result.verdict, result.sweeps_accepted) == ("inconclusive", count)
    assert "few_sweeps" in codes(result)
    assert (
        result.public().keys() == METHOD.analyse(CVEMP, emg.as_sweeps(noise(rng))).public().keys()
    )
    assert METHOD.panels(CVEMP, result)[0].x_range == (-20, 80)


@pytest.mark.parametrize("level_uv", [0, 250])
def test_a_flat_signal_is_inconclusive(level_uv):
    result = METHOD.analyse(CVEMP, emg.as_sweeps(np.full((300, 160), level_uv)))
    assert (result.verdict, result.p_value) == ("inconclusive", None)
    assert "flat" in result.reason


def test_a_response_with_no_noise_at_all_is_measured():
    result = METHOD.analyse(CVEMP, emg.as_sweeps(np.tile(emg.vemp_wave(TIMES_MS, 100), (50, 1))))
    assert result.verdict == "present"
    assert result.measures["amplitude_uv"] == pytest.approx(100, abs=2)


def test_an_air_bone_gap_excuses_only_air_conduction(rng):
    sweeps = emg.as_sweeps(noise(rng))
    findings = PersonFindings(air_bone_gaps_db={"left": 15, "right": 5})
    verdicts = [
        METHOD.analyse(load_protocol(name, {"side": side}), sweeps, findings).verdict
        for name, side in (("cvemp-air", "left"), ("cvemp-air", "right"), ("cvemp", "left"))
    ]
    assert verdicts == ["inconclusive", "absent", "absent"]


def test_the_eye_needs_no_tension_and_its_trough_comes_first(rng):
    protocol, rows = load_protocol("ovemp"), noise(rng, 200) / 10
    assert METHOD.analyse(protocol, emg.as_sweeps(rows)).verdict == "absent"
    result = METHOD.analyse(protocol, emg.as_sweeps(rows - emg.vemp_wave(TIMES_MS, 8, 10.2, 15.5)))
    assert (result.verdict, result.warnings) == ("present", ())
    assert result.markers == pytest.approx({"n10": 10.2, "p15": 15.5}, abs=0.5)
    assert result.measures["n1_ms"] == result.markers["n10"]
    assert result.measures["amplitude_uv"] == pytest.approx(8, abs=1.2)


def test_the_quick_check_needs_a_third_of_the_sweeps(rng):
    waves = [emg.vemp_wave(TIMES_MS, 100, *emg.anyone(rng)) for _ in range(30)]
    results = [quick(emg.as_sweeps(noise(rng) + wave)) for wave in waves]
    assert all(result.verdict == "present" for result in results)
    assert np.median([result.sweeps_accepted for result in results]) <= 100


@pytest.mark.trial
def test_the_quick_check_keeps_its_false_alarms_and_stops_when_there_is_nothing(rng):
    results = [quick(emg.as_sweeps(noise(rng))) for _ in range(300)]
    assert sum(result.verdict == "present" for result in results) <= 7
    assert np.median([result.sweeps_accepted for result in results]) < 300
    assert 5 * QUICK.look_alpha + QUICK.final_alpha == pytest.approx(0.01)


def test_the_quick_check_does_not_give_up_on_a_slack_neck(rng):
    assert quick(emg.as_sweeps(noise(rng) / 4)).sweeps_accepted == 300


def test_moved_markers_change_our_measures_alone(rng):
    fresh = METHOD.analyse(CVEMP, emg.as_sweeps(noise(rng) / 50 + emg.vemp_wave(TIMES_MS, 100)))
    result = RunResult.from_json(jsonable(fresh))
    moved = METHOD.with_markers(CVEMP, result, {"p1": 17.0})
    expected_uv = -np.diff(emg.vemp_wave(np.array([17.0, 26.4]), 100))[0]
    assert moved.measures["amplitude_uv"] == pytest.approx(expected_uv, abs=1)
    assert (moved.measures["p1_ms"], moved.measures["p1_ci_ms"]) == (17, None)
    assert moved.measures["published"] == result.measures["published"]
    nudged = METHOD.with_markers(CVEMP, result, {"p1": result.markers["p1"] + 1e-4})
    assert nudged.measures["amplitude_uv"] == pytest.approx(
        fresh.measures["amplitude_uv"], abs=0.01
    )
    assert METHOD.with_markers(CVEMP, result, {"n1": None}).measures["amplitude_uv"] is None
    with pytest.raises(InputError, match="between -20 and 80"):
        METHOD.with_markers(CVEMP, result, {"p1": 500})


def test_sweeps_that_cannot_hold_a_response_are_refused(rng):
    sweeps = emg.as_sweeps(noise(rng))
    with pytest.raises(InputError, match="160 Hz"):
        ours(replace(sweeps, rate_hz=160))
    with pytest.raises(InputError, match="longer sweep"):
        ours(replace(sweeps, all_uv=sweeps.all_uv[..., :60]))
