import csv
import io
import json
import subprocess
import sys

import edfio
import numpy as np
import pytest

import otolab as api
from otolab.engine.sessions.corrections import exclude_run, move_markers
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from tests.commands import otolab

SHORT = ("--set", "levels_db=40,36", "--set", "sweeps=60")


def record(database, *more, code="S1", seed=1):
    arguments = ("--participant", code, "--protocol", "cvemp", "--seed", seed, "--db", database)
    return otolab("record", "--fast", "--json", *arguments, *more)


@pytest.mark.trial
def test_the_published_sequence_is_recorded_whole(database):
    session = record(database, "--rig", "simulator").json
    assert (session["simulated"], session["session"], session["protocol"]) == (True, 1, "cvemp")
    assert [run["level_db"] for run in session["runs"]] == [40, 38, 36, 34, 39, 37, 35, 40]
    assert {run["sweeps_accepted"] for run in session["runs"]} == {300}
    assert 90 <= session["runs"][0]["amplitude_uv"] <= 120
    found = otolab("--db", database, "--json", "verify").json
    assert (found["ok"], found["sessions"], found["runs"]) == (True, 1, 8)
    assert found["sweeps"] >= 2400


@pytest.mark.trial
def test_a_seed_repeats_its_results_and_its_person_answers_through_the_engine_too(
    database, tmp_path
):
    first = record(database, *SHORT).json["runs"]
    assert record(database, *SHORT).json["runs"] == first
    assert record(database, *SHORT, seed=2).json["runs"] != first
    (tmp_path / "quick.toml").write_text('kind = "simulator"\nspeed = 30')
    arguments = ("--participant", "S2", "--protocol", "cvemp", "--seed", 1, "--db", database)
    live = otolab("record", "--json", "--rig", tmp_path / "quick.toml", *arguments, *SHORT).json
    # In real time a run starts whenever its command arrives, so its noise is other noise.
    assert live["runs"][0]["verdict"] == first[0]["verdict"] == "present"
    assert live["runs"][0]["amplitude_uv"] == pytest.approx(first[0]["amplitude_uv"], abs=50)
    assert [run["sweeps_accepted"] for run in live["runs"]] == [60, 60]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--set", "level_db=45"), "cap"),
        (("--set", "levels_db=41,40"), "cap"),
        (("--set", "max_level_db=60"), "cannot be overridden"),
        (("--rig", "nowhere"), "There is no rig"),
    ],
)
def test_a_refused_recording_stores_no_session(database, arguments, said):
    outcome = record(database, *arguments)
    assert outcome.code == 2
    assert said in outcome.json["error"]
    with Database(database) as db:
        assert db.sessions.ids() == []


def test_results_follow_corrections_and_withdrawal(database):
    record(database, *SHORT, code="=1+1")
    record(database, *SHORT, code="B")
    with Database(database, write=True) as db:
        move_markers(db, 1, {"p1": 13.0}, "AB", "the first hump")
        exclude_run(db, 2, "AB", "cough")
        db.people.withdraw("B", "AB")
        automatic = load_session(db, 1).runs[0].automatic
    (row,) = csv.DictReader(io.StringIO(otolab("results", "--db", database).out))
    assert (float(row["p1_ms"]), row["markers_moved"], row["sex"]) == (13.0, "True", "F")
    assert not row["participant"].startswith("=")
    assert automatic.markers["p1"] > 14
    assert otolab("results", "--db", database, "--protocol", "ovemp").out.count("\n") == 1
    assert otolab("results", "--db", database, "--protocol", "cvmp").code == 2


def test_reanalysis_appends_the_same_results(database):
    before = record(database, *SHORT).json["runs"]
    assert otolab("reanalyse", "--json", "--db", database).json == {"runs": 2}
    after = api.session(1, db=database)["runs"]
    assert [run["amplitude_uv"] for run in after] == pytest.approx(
        [run["amplitude_uv"] for run in before], rel=1e-6
    )


def test_qc_goes_on_past_a_bad_file(shared_data, tmp_path):
    files = [
        shared_data / "emg/cvemp_hybrid.edf",
        tmp_path / "no.edf",
        shared_data / "emg/cvemp_null.edf",
    ]
    outcome = otolab("qc", *files, "--protocol", "cvemp", "--json", "--plot", tmp_path / "a.png")
    hybrid, missing, null = map(json.loads, outcome.out.splitlines())
    assert outcome.code == 2
    assert [hybrid["source"], missing["source"], null["source"]] == list(map(str, files))
    assert (hybrid["runs"][0]["verdict"], null["runs"][0]["verdict"]) == ("present", "absent")
    assert set(missing) == {"source", "error"}
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_plain_qc_gives_each_channel(shared_data):
    channels = api.qc(shared_data / "eeg/S001R03.edf")["channels"]
    assert len(channels) == 64
    assert all(10 < channel["rms_uv"] < 300 for channel in channels)
    assert "RMS" in otolab("qc", shared_data / "eeg/S001R03.edf").out


def write_edf(path, annotations, prefiltering=""):
    samples_uv = np.random.default_rng(0).normal(0, 50, 30_000) + np.linspace(0, 600, 30_000)
    emg = edfio.EdfSignal(
        samples_uv, 1000, label="EMG", physical_dimension="uV", prefiltering=prefiltering
    )
    edfio.Edf([emg], annotations=[edfio.EdfAnnotation(*a) for a in annotations]).write(path)
    return path


def test_each_label_is_a_run_and_bad_spans_reject(tmp_path):
    marks = [(1 + 0.25 * n, None, "38 dB" if n < 60 else "other") for n in range(100)]
    path = write_edf(tmp_path / "a.edf", [*marks, (2.9, 1.0, "BAD_cough")])
    runs = api.qc(path, "cvemp")["runs"]
    assert [
        (r["label"], r["level_db"], r["sweeps_accepted"], r["sweeps_rejected"]) for r in runs
    ] == [
        ("38 dB", 38, 56, 4),
        ("other", None, 40, 0),
    ]


def test_the_highpass_is_applied_exactly_once(tmp_path):
    marks = [(1 + 0.25 * n, None, "stim") for n in range(100)]
    raw, filtered = (
        write_edf(tmp_path / "a.edf", marks),
        write_edf(tmp_path / "b.edf", marks, "HP:10Hz"),
    )
    untouched = api.qc(raw, "cvemp", settings={"highpass_hz": 0})["runs"]
    assert api.qc(filtered, "cvemp")["runs"] == untouched != api.qc(raw, "cvemp")["runs"]


def test_a_file_without_events_says_what_to_do(tmp_path):
    outcome = otolab("qc", write_edf(tmp_path / "a.edf", []), "--protocol", "cvemp")
    assert (outcome.code, "--trigger" in outcome.err) == (2, True)


def test_a_printed_protocol_can_be_used_as_it_is(tmp_path):
    listed = [item["name"] for item in otolab("protocols", "--json").json]
    assert listed[0] == "cvemp"
    for name in listed:
        for more in ((), ("--all",)):
            (tmp_path / "copy.toml").write_text(otolab("protocols", name, *more).out)
            copied = otolab("protocols", tmp_path / "copy.toml", "--json").json
            assert copied | {"name": name} == otolab("protocols", name, "--json").json


def test_status_and_stop_start_no_engine(database):
    for command in ("status", "stop"):
        state = otolab(command, "--json", "--db", database).json
        assert [state[key] for key in ("running", "pid", "sounding")] == [False, None, False]
    assert not list(database.parent.iterdir())


def test_a_cvemp_qc_loads_no_heavy_library(shared_data):
    script = "import otolab, sys; otolab.qc(sys.argv[1], 'cvemp'); print(*sys.modules)"
    command = [sys.executable, "-c", script, shared_data / "emg/cvemp_hybrid.edf"]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"scipy.signal", "scipy.stats", "pandas", "mne", "matplotlib", "textual"}


def test_every_public_name_loads():
    assert all(getattr(api, name) for name in api.__all__)
