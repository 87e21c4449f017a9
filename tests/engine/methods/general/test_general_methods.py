"""`evoked` and `steady-state`: on made signals, on public recordings, and live."""

import dataclasses

import numpy as np
import pytest

from otolab.engine.catalog.protocols import load_protocol
from otolab.engine.methods.evoked.method import METHOD as EVOKED
from otolab.engine.methods.steady_state.method import METHOD as STEADY
from otolab.storage.errors import InputError
from otolab.storage.recording import Role, Waveform
from tests.commands import otolab
from tests.eeg_noise import CASES, RATE_HZ, as_sweeps, false_alarms, noise_uv

TIMES_MS = np.arange(-100, 500, 1000 / RATE_HZ)
SECOND_S = np.arange(RATE_HZ) / RATE_HZ


def wave(latency_ms, size_uv, sd_ms=15):
    return size_uv * np.exp(-0.5 * ((TIMES_MS - latency_ms) / sd_ms) ** 2)


def cortical(signal_uv, count=400, seed=0, noise=1.0):
    protocol = load_protocol("cortical")
    sweeps_uv = signal_uv + noise * noise_uv(np.random.default_rng(seed), count, TIMES_MS.size)
    return EVOKED.analyse(protocol, as_sweeps(protocol, sweeps_uv))


def assr(signal_uv, count=100, seed=0, noise=1.0, **settings):
    protocol = load_protocol("assr", {"mains_hz": 50, **settings})
    sweeps_uv = signal_uv + noise * noise_uv(np.random.default_rng(seed), count, SECOND_S.size)
    return STEADY.analyse(protocol, as_sweeps(protocol, sweeps_uv))


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.trial
@pytest.mark.parametrize("case", CASES)
def test_noise_is_seldom_present(case):
    assert false_alarms(case, 100, 0) <= 4  # 1% gives more once in 300 times


def test_named_peaks_are_measured_and_can_be_moved():
    result = cortical(wave(105, -8) + wave(200, 7, 22))
    assert (result.verdict, codes(result)) == ("present", [])
    assert result.measures["peaks_ms"] == pytest.approx({"N1": 105, "P2": 200}, abs=6)
    assert result.measures["peaks_uv"] == pytest.approx({"N1": -8, "P2": 7}, abs=1.5)
    moved = EVOKED.with_markers(load_protocol("cortical"), result, {"N1": 20.0, "P2": None})
    assert moved.measures["peaks_uv"] == {"N1": pytest.approx(0, abs=1.5), "P2": None}


def test_a_peak_that_is_not_there_is_not_named():
    assert cortical(wave(105, -8)).measures["peaks_ms"]["P2"] is None


@pytest.mark.parametrize(
    ("signal_uv", "code"),
    [
        (TIMES_MS / 15, "no_peak_in_window"),
        (wave(290, 15, 30), "no_peak_in_window"),
        (wave(100, 9), "inverted"),
    ],
    ids=["drift", "late", "upside down"],
)
def test_what_repeats_but_is_not_the_named_peak_is_inconclusive(signal_uv, code):
    result = cortical(signal_uv)
    assert (result.verdict, codes(result)) == ("inconclusive", [code])


def test_absent_needs_a_quiet_run_of_a_live_channel():
    assert [cortical(0, count).verdict for count in (0, 5, 20, 400)] == [
        *3 * ["inconclusive"],
        "absent",
    ]
    assert [assr(0, count).verdict for count in (0, 5, 20, 600)] == [
        *3 * ["inconclusive"],
        "absent",
    ]
    assert (cortical(0, noise=0).verdict, assr(0, noise=0).verdict) == ("inconclusive",) * 2


def test_a_response_of_the_detectable_size_is_found_nine_times_in_ten():
    peak_uv = np.mean([cortical(0, 60, seed).measures["detectable_uv"] for seed in range(5)])
    line_uv = np.mean([assr(0, 60, x).measures["lines"][0]["detectable_uv"] for x in range(9)])
    line = line_uv * np.sin(2 * np.pi * 40 * SECOND_S)
    peaks = [cortical(wave(110, -peak_uv, 10), 60, seed).verdict for seed in range(50)]
    lines = [assr(line, 60, seed).verdict for seed in range(50)]
    assert min(peaks.count("present"), lines.count("present")) >= 40


def test_an_average_is_measured_but_not_judged():
    average = Waveform("Cz", "Cz", Role.AVERAGE, 3 + wave(100, -5), RATE_HZ, -100)
    result = EVOKED.analyse_averages(load_protocol("cortical"), [average])
    assert (result.verdict, result.measures["peaks_ms"]["N1"]) == (
        "inconclusive",
        pytest.approx(100),
    )
    assert result.measures["peaks_uv"]["N1"] == pytest.approx(-5, rel=0.05)


@pytest.mark.parametrize("hz", [40, 37.5, 83.3])
def test_a_line_has_its_true_size_on_a_bin_or_between_two(hz):
    result = assr(2 * np.sin(2 * np.pi * hz * SECOND_S + 1), frequencies_hz=[hz, 25])
    found, other = result.measures["lines"]
    assert (found["verdict"], found["amplitude_uv"]) == ("present", pytest.approx(2, abs=0.25))
    assert other["verdict"] != "present"


def test_markers_that_jitter_need_power():
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (100, 1))
    signal_uv = 2 * np.sin(2 * np.pi * 40 * SECOND_S + phases)
    assert assr(signal_uv).verdict != "present"
    (line,) = assr(signal_uv, phase_locked=False).measures["lines"]
    assert (line["verdict"], line["amplitude_uv"]) == ("present", pytest.approx(2, abs=0.25))


@pytest.mark.parametrize("phase_locked", [True, False])
def test_mains_hum_is_no_response(phase_locked):
    hum_uv = 20 * np.sin(2 * np.pi * 50.02 * SECOND_S)
    result = assr(hum_uv, frequencies_hz=[45, 50], phase_locked=phase_locked)
    assert (result.verdict, codes(result)) == ("inconclusive", ["line_at_mains"])


def test_sweeps_that_overlap_count_once():
    protocol, noise = load_protocol("assr"), noise_uv(np.random.default_rng(0), 1, 5000)[0]
    onsets = np.arange(0, 4750, 25)
    sweeps = as_sweeps(protocol, noise[onsets[:, None] + np.arange(250)])
    result = STEADY.analyse(protocol, dataclasses.replace(sweeps, onsets=onsets))
    assert (result.sweeps_accepted, codes(result)) == (19, ["overlapping_sweeps"])


@pytest.mark.parametrize(
    ("method", "name", "wrong", "advice"),
    [
        (STEADY, "assr", {"frequencies_hz": 40.3}, {"frequencies_hz": 40}),
        (STEADY, "assr", {"frequencies_hz": 600}, {"carrier_hz": 1200}),
        (EVOKED, "cortical", {"stimuli_per_s": 9}, {"stimuli_per_s": 3.43}),
    ],
)
def test_what_cannot_be_played_is_refused_with_advice_that_works(method, name, wrong, advice):
    ((key, value),) = advice.items()
    with pytest.raises(InputError, match=f"{key}.* {value}"):
        method.plan(load_protocol(name, wrong), 0)
    assert len(method.plan(load_protocol(name, wrong | advice), 0)) == 1


def test_the_wave_at_pz_in_eeglabs_tutorial(shared_data, tmp_path):
    (tmp_path / "p3.toml").write_text(
        'extends = "cortical"\nepoch_ms = [-200, 800]\n'
        'peaks = [{ name = "P3", window_ms = [280, 600], sign = "positive" }]\n'
    )
    flags = ("--protocol", tmp_path / "p3.toml", "--channel", "Pz", "--json")
    square = otolab("qc", shared_data / "eeg/eeglab_data.set", *flags).json["runs"][0]
    assert (square["label"], square["verdict"], square["sweeps_accepted"]) == (
        "square",
        "present",
        80,
    )
    assert square["peaks_ms"]["P3"] == pytest.approx(430, abs=4)
    assert square["peaks_uv"]["P3"] == pytest.approx(31.2, rel=0.1)


@pytest.mark.parametrize(
    ("channel", "snrs_db"),
    [
        ("TP9", {"1": [10.59, 2.21], "2": [0.94, 4.33]}),
        ("TP10", {"1": [4.78, -1.93], "2": [1.73, 6.51]}),
    ],
)
def test_each_marker_of_the_muse_recording_has_its_own_frequency(shared_data, channel, snrs_db):
    settings = ("frequencies_hz=45,40.018", "phase_locked=false", "epoch_ms=500,2500")
    flags = ["--protocol", "assr", "--unit", "uV", "--channel", channel, "--json"]
    flags += [part for setting in settings for part in ("--set", setting)]
    runs = otolab("qc", shared_data / "evoked/muse_ssaep.csv", *flags).json["runs"]
    lines = {run["label"]: run["lines"] for run in runs}
    present = {label: [x["verdict"] == "present" for x in some] for label, some in lines.items()}
    assert present == {"1": [True, False], "2": [False, True]}
    for label, expected_db in snrs_db.items():
        assert [line["snr_db"] for line in lines[label]] == pytest.approx(expected_db, abs=0.5)


@pytest.mark.parametrize(
    ("channel", "expected"), [("ch2", (0.1566, -7.0915, 0.8233)), ("ch4", (0.8468, 2.6462, 0.1721))]
)
def test_the_public_sweep_has_no_response(shared_data, channel, expected):
    flags = "--protocol assr --rate 8192 --unit uV --layout average --set frequencies_hz=40.0391"
    path = shared_data / "evoked/assr_sweep.csv"
    (run,) = otolab("qc", path, *flags.split(), "--channel", f"{channel}-Cz", "--json").json["runs"]
    (line,) = run["lines"]
    assert (line["amplitude_uv"], line["snr_db"], line["p_value"]) == pytest.approx(
        expected, abs=1e-4
    )
    assert run["verdict"] == "inconclusive"


@pytest.mark.parametrize(("name", "smallest_uv"), [("cortical", 9), ("assr", 0.4)])
def test_a_simulated_session_answers_to_a_loud_sound_and_not_to_a_faint_one(name, smallest_uv):
    settings = (
        "factors.level_db=70,5",
        "sweeps=90",
        f"smallest_response_uv={smallest_uv}",
        "rest_s=0",
    )
    flags = [part for setting in settings for part in ("--set", setting)]
    found = otolab(
        "record",
        "--participant",
        "S01",
        "--protocol",
        name,
        "--seed",
        1,
        "--fast",
        "--json",
        *flags,
    ).json
    assert [run["verdict"] for run in found["runs"]] == ["present", "absent"]
    (series,) = found["summary"]["series"]
    assert (series["threshold_db"], series["bracketed"]) == (70, True)
