"""Searches on made-up ears, and clinical systems' files."""

import numpy as np
import pytest

import otolab
from otolab.engine.contracts.conditions import Condition
from otolab.engine.contracts.findings import PersonFindings
from otolab.engine.contracts.results import AnalysedRun, Verdict
from otolab.engine.contracts.simulation import Person
from otolab.engine.methods.abr_threshold.method import METHOD
from otolab.engine.methods.abr_threshold.simulation import SIMULATION
from tests.engine.methods.abr import real_ears, signals
from tests.engine.methods.abr_threshold import searches

BURST = searches.session_for(2000).with_settings({"level_db": 40})


def usual_ear(seed=0, **traits):
    traits = SIMULATION.mean_traits(Person()) | {"noise_uv": 1.0} | traits
    return searches.Ear(traits, searches.simulated_noise(), np.random.default_rng(seed))


def outside_sweeps(count, rng, size_uv=0.0, v_ms=8.5):
    """Neither their noise nor their wave is the simulator's."""
    wave = signals.bumps(signals.times_ms(BURST), [(v_ms, 0.7, 0.5), (v_ms + 1.5, -0.3, 0.9)])
    return signals.noisy_sweeps(BURST, count, rng, size_uv * wave, noise_uv=1.5)


def stopped(protocol, sweeps):
    for count in METHOD.looks(protocol):
        so_far = signals.as_sweeps(protocol, sweeps.uv[:count])
        if METHOD.stop_reason(protocol, so_far):
            return METHOD.analyse(protocol, so_far)
    return METHOD.analyse(protocol, sweeps)


def test_a_run_stops_sooner_the_larger_its_wave_and_noise_ends_absent():
    rng = np.random.default_rng(1)
    large, small, none = (stopped(BURST, outside_sweeps(6000, rng, uv)) for uv in (0.6, 0.17, 0))
    assert [r.verdict for r in (large, small, none)] == ["present", "present", "absent"]
    assert large.sweeps_accepted < small.sweeps_accepted < 6000 > none.sweeps_accepted
    assert [large.markers["V"], small.markers["V"]] == pytest.approx([8.5, 8.5], abs=0.5)
    assert not any(result.warnings for result in (large, small, none))
    assert large.measures["fmp"] > 2 > none.measures["fmp"] > 0.3


def test_an_air_bone_gap_is_no_reason_to_doubt_an_absent_level():
    sweeps = outside_sweeps(4000, np.random.default_rng(2))
    gap = PersonFindings(air_bone_gaps_db={"right": 40})
    assert METHOD.analyse(BURST, sweeps, gap).verdict is Verdict.ABSENT


def test_a_wave_that_is_upside_down_is_never_absent():
    sweeps = outside_sweeps(3000, np.random.default_rng(2), -0.5)
    assert METHOD.analyse(BURST, sweeps).verdict is not Verdict.ABSENT


def test_repeats_that_are_unclear_alone_answer_together():
    rng = np.random.default_rng(3)
    results = [METHOD.analyse(BURST, outside_sweeps(250, rng, 0.15)) for _ in range(24)]
    runs = [AnalysedRun(Condition("40 dB"), BURST, r) for r in results if r.verdict != "present"]
    (level,) = METHOD.summarise(BURST, runs).series[0].levels
    assert (level.verdict, level.runs > 5) == (Verdict.PRESENT, True)
    assert level.wave_v_ms == pytest.approx(8.5, abs=0.5)


@pytest.mark.parametrize("count", [0, 1, 3, 39, 41])
def test_any_number_of_sweeps_gives_a_result_that_can_be_shown(count):
    sweeps = signals.as_sweeps(BURST, outside_sweeps(41, np.random.default_rng(0)).uv[:count])
    result = METHOD.analyse(BURST, sweeps)
    assert result.verdict is Verdict.INCONCLUSIVE
    assert dict(METHOD.readings(BURST, result))["V"] == "–"
    summary = METHOD.summarise(BURST, [AnalysedRun(Condition("40 dB"), BURST, result)])
    assert summary.answer[0].rows == (("right", "2000 Hz", "unclear"),)


@pytest.mark.trial
def test_noise_is_present_at_most_once_in_a_hundred_however_often_it_is_looked_at():
    ear, session = usual_ear(hearing_loss_db=150, noise_uv=2), searches.session_for(1000)
    condition = Condition("40 dB", {"level_db": 40, "sweeps": 2000, "min_sweeps": 100})
    results = [ear.record(session, condition).result for _ in range(150)]
    assert sum(result.verdict is Verdict.PRESENT for result in results) <= 4


@pytest.mark.trial
def test_the_search_is_near_the_truth_in_far_fewer_sweeps_than_the_usual_procedure(shared_data):
    """`scripts.check_thresholds` has enough ears to hold the targets themselves."""
    noises = [searches.simulated_noise(), searches.real_noise(shared_data, "P8")]
    errors_db, sweeps, _, usual_sweeps = searches.compare(32, 500, noises).T
    assert np.mean(np.abs(errors_db) <= 10) >= 0.85
    assert errors_db.min() >= -20
    assert sweeps.sum() <= 0.55 * usual_sweeps.sum()


@pytest.mark.parametrize("masking", [False, True])
def test_a_dead_ear_beside_a_normal_one(masking):
    session = searches.session_for(2000, masking=masking)
    runs, series = searches.search(usual_ear(right_loss_db=150), session)
    summary = METHOD.summarise(session, runs)
    said = [warning.text for warning in summary.warnings]
    if masking:
        assert (series.threshold_db, series.over_db, said) == (None, 80, [])
        assert summary.answer[1].rows[0][2:] == ("over 80", "over 70")
    else:
        assert (series.threshold_db in (70, 75), series.may_be_other_ear) == (True, True)
        assert "The other ear may have answered" in said[0]
        assert "perhaps the other ear" in summary.answer[1].rows[0][2]
        present = [r for r in METHOD.combine(runs) if r.verdict is Verdict.PRESENT]
        assert {warning.code for result in present for warning in result.warnings} == {"other_ear"}


def test_a_masked_run_overrules_the_unmasked_ones_under_it():
    ear, session = usual_ear(right_loss_db=150), searches.session_for(2000, masking=False)
    runs, _ = searches.search(ear, session)
    masked = METHOD.added_condition(session.with_settings({"masking": True}), "80 dB")
    (series,) = METHOD.summarise(session, [*runs, ear.record(session, masked)]).series
    assert (series.threshold_db, series.over_db) == (None, 80)


def test_an_ear_that_answers_quietly_needed_no_masking():
    runs, series = searches.search(usual_ear(), searches.session_for(4000, masking=False))
    assert [warning.code for warning in runs[0].result.warnings] == ["other_ear"]
    assert not any(result.warnings for result in METHOD.combine(runs))
    assert not series.may_be_other_ear


def test_masking_follows_the_other_ears_audiogram():
    def masker_db(level_db, **grids):
        audiogram = {name: {"1000": db} for name, db in grids.items()}
        session = searches.session_for(1000, audiogram_db_hl=audiogram)
        return METHOD.added_condition(session, str(level_db)).settings.get("masker_db")

    assert [masker_db(50), masker_db(70)] == [None, 55]
    assert masker_db(70, left_bone=20, left_air=20) is None
    assert masker_db(70, left_bone=0, left_air=25) == 80
    assert masker_db(70, right_bone=50, right_air=50) == 55


def test_bone_shows_the_gap_of_a_conductive_loss():
    air, bone = (
        searches.search(ear, searches.session_for(1000, **settings))[1].threshold_db
        for ear in [usual_ear(right_conductive_db=35)]
        for settings in ({}, {"transducer": "bone", "acoustic_delay_ms": 0})
    )
    assert air - bone == pytest.approx(35, abs=5)


def test_a_click_has_wave_one_and_its_ratio_to_wave_five():
    session = searches.PROTOCOL.as_typed({"stimulus": "click", "side": "right"})
    runs, series = searches.search(usual_ear(), session)
    measures = runs[0].result.measures
    assert measures["i_v_ratio"] == measures["i_amplitude_uv"] / measures["v_amplitude_uv"] < 1
    assert (series.threshold_db in (10, 15, 20), series.estimated_db_hl) == (True, None)


@pytest.mark.trial
@pytest.mark.parametrize(("ear", "readers_db"), real_ears.READERS_DB.items())
def test_real_ears_get_their_readers_thresholds(shared_data, ear, readers_db):
    found = otolab.qc(shared_data / "abr-series" / ear, "abr-threshold", together=True)
    (series,) = found["summary"]["series"]
    assert series["threshold_db"] == pytest.approx(readers_db, abs=10)
    assert (series["side"], found["warnings"]) == ("right", [])


@pytest.mark.trial
def test_real_tone_bursts_have_thresholds_and_later_waves_when_quieter(shared_data):
    slopes = []
    for path in sorted((shared_data / "abr-series" / "tone-bursts").iterdir()):
        found = otolab.qc(path, "abr-threshold", settings={"file_unit": "dB peSPL"})
        (series,) = found["summary"]["series"]
        assert series["estimated_db_hl"] is None
        named = [(e["level_db"], e["wave_v_ms"]) for e in series["levels"] if e["wave_v_ms"]]
        if series["threshold_db"] and series["threshold_db"] <= 60:
            slopes.append(np.polyfit(*np.transpose(named), 1)[0])
    assert len(slopes) > 4
    assert max(slopes) < 0


def test_a_files_unit_is_not_assumed_silently(shared_data):
    found = otolab.qc(shared_data / "abr-series" / "tone-bursts" / "N4_4k.csv", "abr-threshold")
    assert "unit_assumed" in [warning["code"] for warning in found["warnings"]]
