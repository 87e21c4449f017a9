"""Both protocols through the command line."""

import pytest

from tests.commands import otolab
from tests.engine.methods.abr.signals import REAL_CLICK_MS, REAL_MARKS_MS


def qc(shared_data, tmp_path, name, protocol, *flags):
    """The JSON, once the file has also been drawn in the terminal and as a picture."""
    arguments = ("qc", shared_data / "evoked" / name, "--protocol", protocol, *flags)
    shown = otolab(*arguments, "--plot", tmp_path / "plot.png")
    assert shown.code == 0, shown.err
    assert "ms" in shown.out
    assert len(shown.out.splitlines()) > 12
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    return otolab(*arguments, "--json").json


def test_the_real_speech_response_has_its_authors_peaks(shared_data, tmp_path):
    (run,) = qc(shared_data, tmp_path, "biologic_speech_abr.txt", "speech-abr")["runs"]
    assert run["peaks_ms"] == pytest.approx(REAL_MARKS_MS, abs=0.3)
    assert (run["verdict"], run["p_value"]) == ("present", None)
    assert run["va_amplitude_uv"] == pytest.approx(0.1976 + 0.1640, abs=0.01)
    assert 1.2 < run["fractal_dimension"] < 1.5
    assert run["hurst"] == pytest.approx(2 - run["fractal_dimension"], abs=1e-4)


def test_the_real_click_response_has_waves_one_three_and_five(shared_data, tmp_path):
    (run,) = qc(shared_data, tmp_path, "click_abr.csv", "click-abr", "--unit", "V")["runs"]
    assert run["peaks_ms"] == pytest.approx({"I": 1.88, "III": 3.92, "V": 5.80}, abs=0.2)
    assert (run["verdict"], run["warnings"]) == ("present", [])


def test_a_long_vowel_has_a_pitch_and_none_of_the_peaks_of_da(shared_data, tmp_path):
    strong, weak = qc(shared_data, tmp_path, "biologic_ffr.txt", "speech-abr")["runs"]
    assert (strong["verdict"], weak["verdict"]) == ("present", "inconclusive")
    assert 100 < strong["pitch_hz"] < 150
    assert strong["response_rms_uv"] == pytest.approx(0.2289, rel=0.03)
    assert not any([*strong["peaks_ms"].values(), *weak["peaks_ms"].values()])


def test_an_animals_level_series_gets_no_human_waves(shared_data, tmp_path):
    found = qc(shared_data, tmp_path, "ihs_smartep_abr.txt", "click-abr")
    runs = {run["level_db"]: run for run in found["runs"]}
    assert len(runs) == 13
    assert not any(ms for run in runs.values() for ms in run["peaks_ms"].values())
    assert runs[90]["largest_wave_ms"] == pytest.approx(2.875, abs=0.1)
    assert runs[70]["largest_wave_ms"] > runs[80]["largest_wave_ms"] > runs[90]["largest_wave_ms"]
    # Its quietest runs replicate well, but they are all the same waveform.
    assert runs[10]["replicate_correlation"] > 0.7
    assert runs[10]["verdict"] == "inconclusive"
    assert found["summary"]["lowest_present_db"] == {"left": 60}


def record(protocol, *settings):
    flags = [word for setting in settings for word in ("--set", setting)]
    done = otolab(
        *("record", "--participant", "P1", "--protocol", protocol, "--fast", "--seed", 1, "--json"),
        *flags,
    )
    assert done.code == 0, done.err
    return done.json["runs"]


@pytest.mark.trial
def test_a_speech_session_stops_at_its_noise_target_and_has_a_silent_control():
    test, control = record("speech-abr", "noise_target_uv=0.06", "control_sweeps=500")
    assert 1000 < test["sweeps_accepted"] < 4000
    assert (test["verdict"], test["warnings"]) == ("present", [])
    assert test["peaks_ms"]["V"] == pytest.approx(6.7, abs=0.3)
    assert test["fine_spectrum_uv"]["f1"] > 0
    assert (control["kind"], control["sweeps_accepted"]) == ("control", 500)
    assert control["verdict"] != "present"


def test_a_click_session_has_the_tubes_delay_taken_off():
    (usual,) = record("click-abr", "sweeps=2000")
    (delayed,) = record("click-abr", "sweeps=2000", "acoustic_delay_ms=0")
    assert delayed["peaks_ms"]["V"] - usual["peaks_ms"]["V"] == pytest.approx(0.8, abs=0.2)
    assert usual["peaks_ms"] == pytest.approx(REAL_CLICK_MS, abs=0.5)
