"""Frequencies, responses and visits in what is handed on: never pooled, never dropped."""

import csv
import dataclasses
import shutil
import warnings

import mne
import mne_bids
import numpy as np
import pytest

from otolab.api import output
from otolab.api.sessions import record, session
from otolab.engine.browsing.stored_run import StoredSubject
from otolab.engine.catalog.protocols import protocol_file
from otolab.engine.figures.spec import Table
from otolab.engine.output.reports.document import Bullets, Heading, Picture
from otolab.engine.output.reports.pdf import as_pdf
from otolab.engine.output.reports.session import session_document
from otolab.engine.output.reports.visit import visit_document
from otolab.engine.output.reports.words import with_ranges, without_sizes
from otolab.engine.sessions.corrections import exclude_run
from otolab.engine.sessions.mending import set_side
from otolab.engine.sessions.stored import load_session
from otolab.engine.sessions.visits import load_visit
from otolab.storage.db import Database
from otolab.storage.errors import InputError, Notice
from tests.commands import otolab
from tests.handing_on import DOT, same, text_of_pdf, validator_errors

BATTERY = """
title = "Neck and eye, then tuning"
notes = ["A cut-off, for information."]

[[tests]]
protocol = "strict.toml"
levels_db = [118, 113]
threshold_search = false
early_stopping = false
sweeps = 60

[[tests]]
protocol = "cvemp-tuning"
factors.stimulus_hz = [500, 1000]
sweeps = 60
"""


@pytest.fixture(scope="module")
def battery(tmp_path_factory):
    folder = tmp_path_factory.mktemp("visit")
    (folder / "morning.toml").write_text(BATTERY)
    # So that the neck loses sweeps which the eye keeps.
    strict = protocol_file("vemp-combined").read_text(encoding="utf-8")
    strict = strict.replace('like = "cvemp-air"', 'like = "cvemp-air"\nreject_uv = 170')
    (folder / "strict.toml").write_text(strict, encoding="utf-8")
    return folder / "morning.toml"


@pytest.fixture(scope="module")
def db(battery):
    """One visit. Session 1 has two responses a run, and session 2 has two frequencies."""
    path = battery.with_name("lab.db")
    record("P1", battery=battery, seed=3, db=path)
    return path


def rows_of(path, delimiter="\t"):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter=delimiter))


def tables_of(blocks):
    return [
        [dict(zip(block.headings, row, strict=True)) for row in block.rows]
        for block in blocks
        if isinstance(block, Table)
    ]


@pytest.mark.parametrize("export", [output.export_bdf, output.export_bids])
def test_qc_on_an_exported_run_gives_each_response_again(db, tmp_path, export):
    stored = session(1, db=db)["runs"]
    assert [run["sweeps_rejected"] > 0 for run in stored[:2]] == [True, False]
    files = export(tmp_path, 1, db=db).files
    assert 2 * len(files) == len(stored)
    with Database(db) as database:
        runs = load_session(database, 1).runs
    for place in (0, len(files) - 1):  # a run of each side
        found = otolab("qc", files[place], "--protocol", "vemp-combined", "--json").json["runs"]
        for run, item in zip(found, runs[2 * place : 2 * place + 2], strict=True):
            assert (run["response"], run["channel"]) == (item.response, item.channel)
            same(run, item.automatic.public())


def test_bids_names_the_visit_each_factor_and_each_response(db, tmp_path):
    folder = tmp_path / "bids"
    first = output.export_bids(folder, db=db).files[0]
    assert validator_errors(folder) == []
    subject = folder / "sub-P1"
    assert [row["visit"] for row in rows_of(subject / "sub-P1_sessions.tsv")] == ["1", "1"]
    combined, tuning = (rows_of(path) for path in sorted(subject.rglob("*_scans.tsv")))
    assert {(row["side"], row["responses"], row["channels"]) for row in combined} == {
        ("right", "cvemp,ovemp", "SCM_R,EYE_L"),
        ("left", "cvemp,ovemp", "SCM_L,EYE_R"),
    }
    stored = session(2, db=db)["runs"]
    assert {run["frequency_hz"] for run in stored} == {500, 1000}
    for row, run in zip(tuning, stored, strict=True):
        assert float(row["frequency_hz"]) == float(row["stimulus_hz"]) == run["frequency_hz"]

    events = rows_of(first.with_name(first.name.replace("emg.bdf", "events.tsv")))
    for run in session(1, db=db)["runs"][:2]:
        statuses = [row[f"status_{run['response']}"] for row in events]
        assert statuses.count("accepted") == run["sweeps_accepted"]
        assert statuses.count("artefact") == run["sweeps_rejected"]
    channels = rows_of(first.with_name(first.name.replace("emg.bdf", "channels.tsv")))
    muscles = {row["name"]: row["target_muscle"] for row in channels}
    assert muscles["SCM_R"] == muscles["SCM_L"] != muscles["EYE_L"] == muscles["EYE_R"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unable to map|Did not find any")
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(first), verbose="error")
    assert set(raw.ch_names) == set(muscles) == {"SCM_R", "SCM_L", "EYE_R", "EYE_L"}
    assert len(raw.annotations) == len(events)


def test_one_excluded_response_does_not_exclude_its_run(db, tmp_path):
    copy = tmp_path / "lab.db"
    copy.write_bytes(db.read_bytes())
    with Database(copy, write=True) as database:
        exclude_run(database, database.runs.of_session(1)[0].id, "AB", "blinks", response="ovemp")
    written = output.export_bids(tmp_path / "bids", 1, db=copy)
    assert "(ovemp) was excluded" in written.warnings[0].text
    row = rows_of(next((tmp_path / "bids").rglob("*_scans.tsv")))[0]
    assert (row["excluded"], row["excluded_responses"]) == ("0", "ovemp")


def test_mne_objects_follow_the_response(db):
    for run in session(1, db=db)["runs"][:2]:
        epochs = output.to_epochs(1, 1, run["response"], db=db)
        assert (epochs.ch_names, len(epochs)) == ([run["channel"]], run["sweeps_accepted"])
        assert epochs.drop_log.count(("artefact",)) == run["sweeps_rejected"]
        assert output.to_evoked(1, 1, run["response"], db=db).ch_names == [run["channel"]]
        raw = output.to_raw(1, 1, run["response"], db=db)
        assert len(raw.ch_names) == 4
        assert len(mne.events_from_annotations(raw, verbose="error")[0]) == len(epochs)
    assert output.to_epochs(1, 1, db=db).ch_names == ["SCM_R"]
    with pytest.raises(InputError, match="Name cvemp or ovemp"):
        output.to_epochs(1, 1, "abr", db=db)


def test_a_difference_of_channels_is_handed_on_with_its_halves(db, tmp_path):
    source, other = output.export_bdf(tmp_path / "a", 1, db=db).files[0], tmp_path / "lab.db"
    arguments = ["--protocol", "vemp-combined", "--set", "responses.cvemp.channel=SCM_R-SCM_L"]
    arguments += ["--set", "responses.cvemp.reject_uv=800"]
    assert otolab("import", source, "--participant", "P", *arguments, "--db", other).code == 0
    raw = output.to_raw(1, 1, "cvemp", db=other)
    difference, right, left = (raw.get_data(name) for name in ("SCM_R-SCM_L", "SCM_R", "SCM_L"))
    np.testing.assert_allclose(difference, right - left, atol=1e-10)
    assert output.to_epochs(1, 1, db=other).ch_names == ["SCM_R-SCM_L"]
    (again,) = output.export_bdf(tmp_path / "b", db=other).files
    assert len(mne.io.read_raw_bdf(again, verbose="error").ch_names) == 4
    found = otolab("qc", again, "--protocol", "vemp-combined", "--json").json["runs"][0]
    stored = session(1, db=other)["runs"][0]
    assert found["channel"] == "SCM_R-SCM_L"
    assert found["emg_rms_uv"] == pytest.approx(stored["emg_rms_uv"], rel=1e-3)


def test_tables_keep_every_series_apart(db, tmp_path):
    stored = [(n, run) for n in (1, 2) for run in session(n, db=db)["runs"]]
    wanted = {(n, r["label"], r["response"], r["channel"], r["frequency_hz"]) for n, r in stored}
    assert len(wanted) == len(stored)
    for export in (output.export_table, output.export_averages):
        export(tmp_path / "t.csv", db=db)
        found = {
            (int(r["session"]), r["label"], r["response"], r["channel"], float(r["frequency_hz"]))
            for r in rows_of(tmp_path / "t.csv", ",")
        }
        assert found == wanted


def test_a_report_has_a_row_for_each_series_and_names_each_stimulus(db):
    with Database(db) as database:
        blocks = session_document(database, load_session(database, 2)).blocks
    stored = session(2, db=db)
    ears = tables_of(blocks)[0]
    assert len(ears) == len(stored["summary"]["series"])
    for row in ears:
        run = stored["runs"][int(row["Measured at"].split("run ")[1]) - 1]
        assert (row["Ear"], row["Stimulus"]) == (run["side"], f"{run['frequency_hz']:g} Hz")
        assert row["Verdict"].startswith(run["verdict"])
    assert "Others were at 1000 Hz" in repr(blocks[blocks.index(Heading("Methods")) :][:4])


def test_a_visit_s_first_page_is_the_answer(db, battery, monkeypatch):
    monkeypatch.setattr("otolab.engine.catalog.batteries.battery_file", lambda name: battery)
    with Database(db) as database:
        made = visit_document(database, load_visit(database, 1))
    summary = made.blocks[: made.blocks.index(Heading("Visit"))]
    page = text_of_pdf(as_pdf(dataclasses.replace(made, blocks=summary)), last_page=1)
    stored = session(1, db=db)
    for run in stored["runs"]:
        if run["level_db"] == 118 and run["verdict"] == "present":
            assert f"{run['amplitude_uv']:.1f} µV" in page
    assert len(stored["summary"]["asymmetries"]) == 2
    for uneven in stored["summary"]["asymmetries"]:
        assert f"{uneven['percent']:.0f}%, {uneven['weaker_side']} weaker" in page
    assert "No electrode impedances" in page
    assert Bullets(("A cut-off, for information.",)) in summary
    (stack,) = next(block for block in summary if isinstance(block, Picture)).panels
    assert [len(rows) for rows in stack.columns.values()] == [1, 1]
    assert made.blocks.count(Heading("Screening")) == 1
    assert made.blocks.count(Heading("Each run")) == 2


def test_a_visit_is_one_file_of_each_kind(db, tmp_path, monkeypatch):
    monkeypatch.setattr(Picture, "png", DOT)
    written = otolab("report", "--visit", 1, "--out", tmp_path, "--db", db, "--json").json
    assert [name.split("_visit-")[1] for name in written["files"]] == [
        "001_morning_simulated.html",
        "001_morning_simulated.pdf",
    ]
    assert written["sessions"] == [1, 2]
    for wrong, cause in ((["--visit", 9], "no visit 9"), ([1, "--visit", 1], "--visit alone")):
        outcome = otolab("report", *wrong, "--out", tmp_path, "--db", db)
        assert (outcome.code, cause in outcome.err) == (2, True)


def test_a_doubt_stands_wherever_its_result_does_and_a_withheld_peak_says_so(db):
    with Database(db) as database:
        stored = load_session(database, 1)
        first = stored.runs[0]
        doubted = dataclasses.replace(
            first.result,
            measures={**first.result.measures, "p1_ms": None},
            markers={**first.result.markers, "p1": None},
            warnings=(Notice("odd", "Try the other polarity."),),
        )
        runs = (dataclasses.replace(first, result=doubted), *stored.runs[1:])
        blocks = session_document(database, dataclasses.replace(stored, runs=runs)).blocks
    tables = [table for table in tables_of(blocks) if "Verdict" in table[0]]
    ear, other_ear = tables[0]
    for row in (ear, tables[2][0]):  # in the summary, and in the table of runs
        assert (row["Verdict"], row["p1"]) == ("present, in doubt", "withheld")
    assert other_ear["Verdict"] == "present"
    parts = repr([b for b in blocks if not isinstance(b, Picture)]).split("Each run")
    assert [part.count("Try the other polarity.") for part in parts] == [1, 1]
    assert "weaker, in doubt" in parts[0]


@pytest.mark.trial
def test_the_vestibular_battery_s_first_page_holds_it_all_even_with_faults(tmp_path):
    path, rig = tmp_path / "lab.db", tmp_path / "faulty.toml"
    rig.write_text('kind = "simulator"\nfaults = ["swapped_leads", "mains"]\n')
    (stored,) = record("V", battery="vestibular", rig=rig, seed=2, db=path)["sessions"]
    with Database(path) as database:
        made = visit_document(database, load_visit(database, 1))
    summary = made.blocks[: made.blocks.index(Heading("Visit"))]
    page = text_of_pdf(as_pdf(dataclasses.replace(made, blocks=summary)), last_page=1)
    assert len(stored["summary"]["series"]) == 4
    for series in stored["summary"]["series"]:
        assert f"{series['side']} 500 Hz {series['threshold_db']:g} dB" in page
    for uneven in stored["summary"]["asymmetries"]:
        assert f"of {uneven['measure']} at 500 Hz 118 dB: {uneven['percent']:.0f}%" in page
    assert page.count("Asymmetry of") == page.count("upside down") == page.count("Hz hum") == 2
    assert "No electrode impedances" in page  # the last of the doubts


def test_doubts_that_differ_only_in_size_are_said_once():
    texts = [f"{size} µV of 50 Hz hum, at p1." for size in ("9.5", "41", "10")]
    assert len(set(map(without_sizes, texts))) == 1
    assert with_ranges(texts) == "9.5 to 41 µV of 50 Hz hum, at p1."
    assert without_sizes("4 µV of 50 Hz") != without_sizes("4 µV of 60 Hz")


def test_after_a_wrong_ear_is_mended_the_epochs_and_the_browser_follow(db, tmp_path):
    path = shutil.copy(db, tmp_path / "lab.db")
    before = session(1, db=path)["runs"][0]
    with Database(path, write=True) as database:
        set_side(database, 1, "left" if before["side"] == "right" else "right", "AB", "a slip")
        shown = StoredSubject(database, 1, 1).judge()
    run = session(1, db=path)["runs"][0]
    assert run["sweeps_accepted"] != before["sweeps_accepted"]  # it is another muscle's now
    assert len(output.to_epochs(1, 1, db=path)) == run["sweeps_accepted"]
    assert sum(sweep.status == "accepted" for sweep in shown.sweeps) == run["sweeps_accepted"]
    assert (shown.channel, run["side"] in shown.label) == (run["channel"], True)
