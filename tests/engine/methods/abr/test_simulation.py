import numpy as np
import pytest

from otolab.engine.contracts.results import Verdict
from otolab.engine.contracts.simulation import Person
from otolab.engine.methods.abr.method import METHOD
from otolab.engine.methods.abr.simulation import SIMULATION
from otolab.engine.methods.abr.wave import Wave
from tests.engine.methods.abr.signals import (
    CLICK,
    REAL_CLICK_MS,
    REAL_MARKS_MS,
    SPEECH,
    real_average,
    through_simulator,
)

QUIET = {"noise_uv": 0.1}


def analysed(protocol, count=100, traits=QUIET, **how):
    return METHOD.analyse(protocol, through_simulator(protocol, count, traits=traits, **how))


def likeness(simulated, real, window_ms):
    """The best correlation of two waveforms, moved by up to 1 ms."""
    time_ms = np.arange(*window_ms, 0.05)
    real_uv = np.interp(time_ms, real.time_ms, real.without_drift(6).uv)
    steady = simulated.without_drift(6)
    moved = (np.interp(time_ms + ms, steady.time_ms, steady.uv) for ms in np.arange(-1, 1, 0.05))
    return max(np.corrcoef(uv, real_uv)[0, 1] for uv in moved)


def test_the_rising_token_is_answered_as_a_real_person_answered_it(shared_data):
    result = analysed(SPEECH.with_settings({"f0_hz": (103, 125)}))
    assert result.markers == pytest.approx(REAL_MARKS_MS, abs=0.5)
    assert result.measures["va_amplitude_uv"] == pytest.approx(0.1976 + 0.1640, rel=0.6)
    real = real_average(shared_data, "biologic_speech_abr.txt")
    assert likeness(Wave.from_trace(result.traces["average"]), real, (4, 52)) > 0.5


def test_a_loud_click_is_answered_as_a_real_person_answered_it(shared_data):
    result = analysed(CLICK, 200)
    assert result.markers == pytest.approx(REAL_CLICK_MS, abs=0.5)
    real = real_average(shared_data, "click_abr.csv", unit="V")
    real_uv = np.ptp(real.within((REAL_CLICK_MS["V"], REAL_CLICK_MS["V"] + 2)))
    assert 0.5 < result.measures["v_amplitude_uv"] / real_uv < 2


@pytest.mark.parametrize(
    ("fault", "polarity", "verdict", "named", "code"),
    [
        ("neuropathy", "rarefaction", "inconclusive", "", "microphonic"),
        ("neuropathy", "alternating", "absent", "", "microphonic"),
        ("no_wave_v", "alternating", "present", "I III", "no_wave_v"),
        ("no_wave_i", "alternating", "present", "III V", None),
        ("late_wave_v", "alternating", "present", "V", None),
        ("swapped_leads", "alternating", "present", "", "inverted"),
    ],
)
def test_each_condition_to_train_on_is_recognised(fault, polarity, verdict, named, code):
    protocol = CLICK.with_settings({"polarity": polarity})
    result = analysed(protocol, 500, {"noise_uv": 0.8}, faults=[fault])
    assert result.verdict == verdict
    assert [name for name, ms in result.markers.items() if ms] == named.split()
    assert [warning.code for warning in result.warnings] == ([code] if code else [])


def test_babies_and_slow_nerves_have_long_intervals():
    def intervals_ms(**how):
        return analysed(CLICK, 100, **how).measures["intervals_ms"]

    adult, newborn = intervals_ms(), intervals_ms(age_years=0)
    preterm, slow = (intervals_ms(faults=[fault]) for fault in ("preterm", "slow_nerve"))
    assert adult["I_V"] + 0.5 < newborn["I_V"] < preterm["I_V"] - 0.5
    assert slow["I_III"] > adult["I_III"] + 1
    assert slow["III_V"] == pytest.approx(adult["III_V"], abs=0.4)


def test_lower_and_quieter_bursts_are_answered_later():
    def wave_v_ms(hz, level_db):
        settings = {"stimulus_hz": hz, "level_db": level_db, "epoch_ms": (-8, 24)}
        return analysed(CLICK.with_settings(settings), level_db=level_db).markers["V"]

    assert wave_v_ms(4000, 90) + 0.5 < wave_v_ms(1000, 90) < wave_v_ms(1000, 60) - 1


@pytest.mark.parametrize("f0_hz", [110, 128])
def test_the_troughs_follow_the_pitch_that_is_heard(f0_hz):
    peaks_ms = analysed(SPEECH.with_settings({"f0_hz": f0_hz})).markers
    assert (peaks_ms["F"] - peaks_ms["D"]) / 2 == pytest.approx(1000 / f0_hz, abs=0.15)


def test_quieter_clicks_are_answered_later_and_then_not_at_all():
    loud, soft, silent = (analysed(CLICK, 200, level_db=db) for db in (105, 65, 30))
    assert 0.8 < soft.markers["V"] - loud.markers["V"] < 1.8
    assert soft.measures["v_amplitude_uv"] < 0.7 * loud.measures["v_amplitude_uv"]
    assert silent.verdict is Verdict.ABSENT


@pytest.mark.parametrize("protocol", [SPEECH, CLICK], ids=["speech", "click"])
def test_the_length_of_blocks_changes_nothing(protocol):
    short, long = (through_simulator(protocol, 8, block_ms=ms).uv for ms in (1, 250))
    assert short == pytest.approx(long, abs=1e-3)


def test_a_clamp_stops_the_response_but_not_the_leakage():
    assert analysed(SPEECH, task="clamped").verdict is Verdict.ABSENT
    one_polarity = SPEECH.with_settings({"polarity": "condensation"})
    sweeps = through_simulator(one_polarity, 100, traits=QUIET, task="clamped", faults=["leakage"])
    result = METHOD.analyse(one_polarity, sweeps)
    assert result.verdict is Verdict.INCONCLUSIVE
    assert "leakage" in {warning.code for warning in result.warnings}


@pytest.mark.trial
def test_the_stutter_group_measures_rougher_with_a_later_v():
    rng, means = np.random.default_rng(0), {}
    for group in ("control", "stutter"):
        # The noise of 6,000 sweeps, left after 200.
        people = [SIMULATION.draw_traits(Person(group=group), rng) for _ in range(20)]
        results = [
            analysed(SPEECH, 200, traits | {"noise_uv": 0.55, "onset_delay_ms": 0}, seed=seed)
            for seed, traits in enumerate(people)
        ]
        means[group] = np.mean(
            [(r.measures["fractal_dimension"], r.markers["V"], r.markers["E"]) for r in results], 0
        )
    dimension, v_ms, e_ms = means["stutter"] - means["control"]
    assert dimension > 0.01
    assert v_ms > 0.07
    assert abs(e_ms) < 0.3
