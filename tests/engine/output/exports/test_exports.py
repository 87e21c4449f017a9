import csv
import dataclasses
import json
import warnings
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from openpyxl import load_workbook

from otolab.api.output import export_bdf, export_bids, to_epochs, to_raw
from otolab.engine.acquisition import commands as c
from otolab.engine.contracts.results import RunResult
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from otolab.storage.errors import InputError
from otolab.storage.records import Participant
from otolab.storage.sweep import ACCEPTED
from tests import handing_on
from tests.commands import otolab
from tests.handing_on import BORN, CODE, GROUP, SESSIONS, same, validator_errors
from tests.sessions import controller_with, finish_run, opening, step_to_sweeps

IMPORTS = {
    "emg/cvemp_hybrid.edf": "cvemp",
    "evoked/biologic_speech_abr.txt": "speech-abr",
    "evoked/ihs_smartep_abr.txt": "click-abr",
}


@pytest.fixture
def db(tmp_path_factory):
    return handing_on.database(tmp_path_factory)


def stored_run(db, session, number=1):
    with Database(db) as database:
        run = database.runs.of_session(session)[number - 1]
        stream = database.samples.stream(run.stream_id)
        samples_uv = database.samples.read(stream, run.start_sample, run.stop_sample)
        labels = [
            (
                sweep.sample - run.start_sample,
                "/".join(filter(None, ["stim", sweep.variant]))
                if sweep.status == ACCEPTED
                else f"BAD_{sweep.status}",
            )
            for sweep in database.runs.sweeps(run.id)
        ]
        return samples_uv, labels, RunResult.from_json(database.runs.result(run.id).result)


def events_of(raw):
    return [(round(a["onset"] * raw.info["sfreq"]), a["description"]) for a in raw.annotations]


@pytest.mark.parametrize("export", [export_bdf, export_bids])
@pytest.mark.parametrize("protocol", SESSIONS)
def test_mne_reads_an_export_within_a_step_with_the_same_events(db, tmp_path, export, protocol):
    path = export(tmp_path, SESSIONS[protocol], db=db).files[0]
    samples_uv, labels, _ = stored_run(db, SESSIONS[protocol])
    if export is export_bids:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unable to map|Did not find any")
            raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
        kinds = {"speech-abr": {"eeg"}, "speech-eeg": {"eeg", "eog", "ecg", "emg"}}
        assert set(raw.get_channel_types()) == kinds.get(protocol, {"emg"})
    else:
        raw = mne.io.read_raw_bdf(path, verbose="error")
    step_uv = (np.ptp(samples_uv, axis=1, keepdims=True) + 4) / 2**24
    assert (np.abs(raw.get_data() * 1e6 - samples_uv) <= step_uv).all()
    assert events_of(raw) == labels


@pytest.mark.parametrize("kind", ["bdf", "bids"])
@pytest.mark.parametrize("protocol", ["cvemp", "amcvemp", "speech-abr"])
def test_qc_on_an_export_gives_the_stored_result(db, tmp_path, kind, protocol):
    written = otolab("export", kind, tmp_path, "--protocol", protocol, "--db", db, "--json").json
    found = otolab("qc", written["files"][0], "--protocol", protocol, "--json").json
    assert found["simulated"]
    (run,) = found["runs"]
    same(run, stored_run(db, SESSIONS[protocol])[2].public())


def test_one_file_a_run_with_what_did_not_count_marked(db, tmp_path):
    outcome = otolab("export", "bdf", tmp_path / "a" / "b", "--session", 1, "--db", db)
    first, second = sorted(tmp_path.rglob("*.bdf"))
    assert first.parent == second.parent == tmp_path / "a" / "b"
    assert second.stem.endswith("simulated_run-02_38-dB_excluded")
    assert "was excluded" in outcome.err
    assert "SIMULATED" in outcome.out
    labels = [label for _, label in events_of(mne.io.read_raw_bdf(first, verbose="error"))]
    assert (labels.count("stim"), labels.count("BAD_flagged")) == (60, 1)


def test_practice_is_left_out_and_an_unfinished_run_is_not(tmp_path):
    db = tmp_path / "lab.db"
    command = dataclasses.replace(opening(db, sweeps=40), skip_practice=False)
    with controller_with(db, command) as controller:
        finish_run(controller)
    refused = otolab("export", "bdf", tmp_path / "out", "--db", db)
    assert refused.code == 2
    assert "besides practice" in refused.err
    with controller_with(db, opening(db, sweeps=40)) as controller:
        controller.handle(c.Start())
        step_to_sweeps(controller, 10)
    written = export_bdf(tmp_path / "out", db=db)
    assert ["session-002" in path.name for path in written.files] == [True]
    assert [warning.code for warning in written.warnings] == ["unfinished"]


def test_a_gap_survives_export(db, tmp_path):
    with Database(db, write=True) as database:
        run = database.runs.of_session(1)[0]
        old = database.samples.stream(run.stream_id)
        samples_uv = database.samples.read(old)
        lost = database.runs.sweeps(run.id)[5].sample + 10
        samples_uv[:, lost : lost + 30] = np.nan
        new = database.samples.add_stream(dataclasses.replace(old, name="with a gap"))
        database.samples.append(new.id, samples_uv)
        database.sql.update("runs", run.id, stream_id=new.id)
    path = export_bdf(tmp_path, 1, db=db).files[0]
    span = (lost - run.start_sample, "BAD_ACQ_SKIP")
    assert span in events_of(mne.io.read_raw_bdf(path, verbose="error"))
    assert span in events_of(to_raw(1, 1, db=db))
    found = otolab("qc", path, "--protocol", "cvemp", "--json").json
    assert "gap" in [warning["code"] for warning in found["warnings"]]
    assert found["runs"][0]["sweeps_accepted"] == len(to_epochs(1, 1, db=db)) == 59


def test_bids_is_valid_and_holds_no_date_or_note(db, tmp_path):
    folder = tmp_path / "bids"
    export_bids(folder, db=db)
    assert validator_errors(folder) == []
    assert {path.suffix for path in folder.glob("sub-*/ses-*/e[em]g/*")} == {
        ".bdf",
        ".json",
        ".tsv",
    }
    assert {path.name for path in folder.glob("sub-*/ses-*/e*")} == {"eeg", "emg"}
    with Database(db) as database:
        today = database.sessions.get(1).date
    private = ["secret-note", str(BORN), "JUL-1990", str(today), f"{today:%d.%m.%y}"]
    for path in filter(Path.is_file, folder.rglob("*")):
        assert not [text for text in private if text.encode() in path.read_bytes()], path
    people = list(
        csv.DictReader((folder / "participants.tsv").read_text().splitlines(), delimiter="\t")
    )
    assert [row["participant_id"] for row in people] == ["sub-x", "sub-S1"]
    assert people[0]["group"] == "'" + GROUP
    assert "SIMULATED" in (folder / "dataset_description.json").read_text()

    (folder / "participants.tsv").write_text("participant_id\nsub-nobody\n")
    assert validator_errors(folder)


def test_a_second_export_adds_to_the_first_and_codes_never_share_a_label(db, tmp_path):
    export_bids(tmp_path, 3, db=db)
    description = tmp_path / "dataset_description.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"Authors": ["A B"]}))
    with controller_with(db, opening(db, code="s_1", sweeps=5)) as controller:
        finish_run(controller)
    names = [path.name.split("_run")[0] for path in export_bids(tmp_path, [2, 3, 5], db=db).files]
    assert names[:2] == ["sub-S1_ses-02_task-amcvemp", "sub-S1_ses-01_task-speechabr"]
    assert names[2].startswith("sub-s1x")
    assert len((tmp_path / "participants.tsv").read_text().splitlines()) == 3
    assert json.loads(description.read_text())["Authors"] == ["A B"]


def test_bids_refuses_a_folder_of_other_files(db, tmp_path):
    (tmp_path / "README").write_text("mine")
    outcome = otolab("export", "bids", tmp_path, "--db", db)
    assert outcome.code == 2
    assert "empty folder" in outcome.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_participant_who_withdrew_is_not_handed_on(db, tmp_path):
    export_bids(tmp_path / "earlier", 1, db=db)
    with Database(db, write=True) as database:
        database.people.withdraw(CODE, "AB")
    assert export_bdf(tmp_path / "bdf", db=db).sessions == (2, 3, 4)
    assert [w.code for w in export_bids(tmp_path / "earlier", 2, db=db).warnings] == ["withdrawn"]
    for command in (["report", 1], ["export", "table", tmp_path / "t.csv", "--participant", CODE]):
        outcome = otolab(*command, "--db", db)
        assert outcome.code == 2
        assert "has withdrawn" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--session", 99], "no session 99"),
        (["--participant", "nobody"], "nobody"),
        (["--protocol", "cvmep"], "no protocol 'cvmep'"),
        (["--protocol", "ovemp"], "no session with ovemp"),
    ],
)
def test_a_wrong_choice_is_named_and_nothing_is_written(db, tmp_path, arguments, cause):
    outcome = otolab("export", "bdf", tmp_path / "out", *arguments, "--db", db)
    assert outcome.code == 2
    assert cause in outcome.err
    assert not list(tmp_path.iterdir())


def test_tables_hold_the_rows_of_results_as_text(db, tmp_path):
    for name in ("t.csv", "t.xlsx"):
        assert otolab("export", "table", tmp_path / name, "--db", db).code == 0
    assert (tmp_path / "t.csv").read_text(encoding="utf-8") == otolab("results", "--db", db).out
    headings, first, *others = load_workbook(tmp_path / "t.xlsx").active.rows
    row = {heading.value: cell for heading, cell in zip(headings, first, strict=True)}
    assert (row["group"].value, row["group"].data_type, row["p1_ms"].value) == (GROUP, "s", 13)
    assert row["remark"].value.startswith("=1+1 [bold]x <script>")
    assert "\x1b" not in row["remark"].value
    assert len(others) == 3


def test_a_run_becomes_mne_objects(db):
    samples_uv, labels, result = stored_run(db, SESSIONS["speech-abr"])
    raw, epochs = to_raw(3, 1, db=db), to_epochs(3, 1, db=db)
    np.testing.assert_allclose(raw.get_data(), samples_uv * 1e-6, rtol=1e-6)
    assert events_of(raw) == labels
    assert "SIMULATED" in raw.info["description"]
    assert len(epochs["stim"]) == result.sweeps_accepted
    assert len(epochs.event_id) == 2
    assert epochs.tmin == pytest.approx(-0.015)

    evoked = to_epochs(1, 1, db=db).average(picks="emg")
    volts = evoked.crop(0.01, 0.02).data[0]
    latency_s, size_v = evoked.times[volts.argmax()], volts.max()
    assert 1000 * latency_s == pytest.approx(stored_run(db, 1)[2].markers["p1"], abs=1)
    assert 20e-6 < size_v < 100e-6
    for number, cause in ((3, "not recorded"), (4, "runs 1 to 3")):
        with pytest.raises(InputError, match=cause):
            to_raw(1, number, db=db)


def test_imported_runs_and_averages_export_and_read_back(shared_data, tmp_path):
    db, folder = tmp_path / "lab.db", tmp_path / "bids"
    with Database(db, write=True) as database:
        database.people.add(Participant("R1"))
    for session, (name, protocol) in enumerate(IMPORTS.items(), 1):
        arguments = ["--participant", "R1", "--protocol", protocol, "--db", db]
        assert otolab("import", shared_data / name, *arguments).code == 0
        with Database(db) as database:
            runs = load_session(database, session).runs
        for path, item in zip(export_bids(folder, session, db=db).files, runs, strict=True):
            found = otolab("qc", path, "--protocol", protocol, "--json").json
            assert not found["simulated"]
            same(found["runs"][0], item.automatic.public())
            assert mne.io.read_raw_bdf(path, verbose="error").n_times
    assert validator_errors(folder) == []
    assert to_raw(2, 1, db=db).annotations.description.tolist() == ["stim"]
    with pytest.raises(InputError, match="only averages"):
        to_epochs(2, 1, db=db)
