"""Exporting again: people who must go, namesakes, comments and damage."""

import csv
import dataclasses
import json
import shutil
from pathlib import Path

import pytest

from otolab.api.output import export_bdf, export_bids, export_table, report
from otolab.engine.output.reports.document import Picture
from otolab.storage.db import Database
from otolab.storage.sweep import Sweep
from tests.commands import otolab
from tests.handing_on import DOT
from tests.sessions import controller_with, finish_run, opening

WRITERS = {"bids": export_bids, "bdf": export_bdf, "report": report}
COMMANDS = {
    "bids": ["export", "bids"],
    "bdf": ["export", "bdf"],
    "table": ["export", "table"],
    "report": ["report", "--format", "html", "--out"],
}


def record(db, code, runs=1, seed=1):
    with controller_with(db, opening(db, code=code, sweeps=12, seed=seed)) as controller:
        for _ in range(runs):
            finish_run(controller)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    db = tmp_path_factory.mktemp("two") / "lab.db"
    record(db, "ANN", runs=2)
    record(db, "BOB")
    with Database(db, write=True) as database:
        database.people.update(dataclasses.replace(database.people.get("BOB"), pair="ANN"))
    return db


@pytest.fixture
def db(recorded, tmp_path, monkeypatch):
    """Session 1 is ANN's, of two runs. Session 2 is that of BOB, who is paired with her."""
    monkeypatch.setattr(Picture, "png", DOT)  # drawing is slow, and not what is tested here
    return shutil.copy(recorded, tmp_path / "lab.db")


def erase(db, code):
    with Database(db, write=True) as database:
        database.people.erase(code, "AB")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def holding(folder, text):
    files = filter(Path.is_file, folder.rglob("*"))
    return [path for path in files if text in path.name or text.encode() in path.read_bytes()]


def follow_the_advice(folder, warning):
    names = warning.text.split("Delete ")[1].split(" from it")[0].removeprefix("the folder ")
    for name in names.split(", "):
        for path in folder.glob(name):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def as_an_older_release_wrote_it(folder):
    """With no tag in its files, and no uid for a participant."""
    for path in holding(folder, "otolab-session-"):
        path.write_bytes(path.read_bytes().replace(b"otolab-session-", b" " * 15))
    table = folder / "participants.tsv"
    if table.exists():
        lines = table.read_text().splitlines()
        table.write_text("".join(line.rsplit("\t", 1)[0] + "\n" for line in lines))


@pytest.mark.parametrize("older", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_an_erased_person_is_named_and_the_advice_leaves_no_trace(db, tmp_path, kind, older):
    folder, write = tmp_path / "out", WRITERS[kind]
    assert write(folder, db=db).warnings == write(folder, db=db).warnings == ()
    if older:
        as_an_older_release_wrote_it(folder)
    erase(db, "ANN")
    (warning,) = write(folder, db=db).warnings
    assert "erased" in warning.text
    follow_the_advice(folder, warning)
    assert write(folder, db=db).warnings == ()
    assert holding(folder, "ANN") == []
    assert holding(folder, "BOB")


@pytest.mark.parametrize("kind", WRITERS)
def test_the_withdrawn_are_named_even_when_nobody_is_left_to_export(db, tmp_path, kind):
    folder = tmp_path / "out"
    WRITERS[kind](folder, db=db)
    erase(db, "BOB")
    with Database(db, write=True) as database:
        database.people.withdraw("ANN", "AB")
    outcome = otolab(*COMMANDS[kind], folder, "--db", db)
    assert outcome.code == 2
    assert all(word in outcome.err for word in ("ANN", "withdrawn", "BOB", "erased"))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_session_that_was_put_under_another_code_is_named(db, tmp_path, kind):
    folder, write = tmp_path / "out", WRITERS[kind]
    write(folder, db=db)
    renamed = otolab("participants", "rename", "BOB", "B02", "--reason", "a name", "--db", db)
    assert renamed.code == 0
    (warning,) = write(folder, db=db).warnings
    follow_the_advice(folder, warning)
    assert write(folder, db=db).warnings == ()
    assert holding(folder, "BOB") == []
    assert holding(folder, "B02")


def test_a_report_is_known_under_any_name(db, tmp_path):
    folder = tmp_path / "out"
    report(folder / "for the clinic.pdf", 1, db=db)
    (folder / "a paper.pdf").write_bytes(b"%PDF-1.4")
    erase(db, "ANN")
    (warning,) = report(folder, formats="html", db=db).warnings
    assert "Delete for the clinic.pdf from" in warning.text


@pytest.mark.parametrize("older", [False, True])
def test_bids_refuses_another_database_s_person_with_the_same_code(db, tmp_path, older):
    folder, other = tmp_path / "out", tmp_path / "other.db"
    export_bids(folder, db=db)
    if older:
        as_an_older_release_wrote_it(folder)
    before = sorted(folder.rglob("*"))
    record(other, "CAT")
    record(other, "BOB", seed=2)
    outcome = otolab("export", "bids", folder, "--db", other)
    assert outcome.code == 2
    assert "BOB from another database" in outcome.err
    assert sorted(folder.rglob("*")) == before
    assert export_bids(folder, participant="CAT", db=other).warnings == ()

    assert otolab("merge", db, "--db", other).code == 0
    assert export_bids(folder, db=other).warnings == ()
    assert len(rows_of(folder / "sub-BOB" / "sub-BOB_sessions.tsv")) == 2


def test_bids_refuses_a_code_that_was_erased_and_given_out_again(db, tmp_path):
    folder = tmp_path / "out"
    export_bids(folder, db=db)
    erase(db, "BOB")
    record(db, "BOB")
    outcome = otolab("export", "bids", folder, "--db", db)
    assert outcome.code == 2
    assert "Delete the folder sub-BOB" in outcome.err
    shutil.rmtree(folder / "sub-BOB")
    assert export_bids(folder, db=db).warnings == ()


@pytest.mark.parametrize("kind", ["bdf", "report"])
def test_a_namesake_s_files_are_not_overwritten(db, tmp_path, kind):
    folder, other = tmp_path / "out", tmp_path / "other.db"
    record(other, "ANN", seed=2)
    first = WRITERS[kind](folder, 1, db=db).files
    second = WRITERS[kind](folder, db=other).files
    assert not set(first) & set(second)
    assert WRITERS[kind](folder, db=other).files == second
    assert WRITERS[kind](folder, 1, db=db).files == first


def test_a_comment_that_an_older_import_took_for_a_run_stays_out(db, tmp_path):
    (source,) = export_bdf(tmp_path / "source", 2, db=db).files
    assert (
        otolab("import", source, "--participant", "BOB", "--protocol", "cvemp", "--db", db).code
        == 0
    )
    with Database(db, write=True) as database:
        (run,) = database.runs.of_session(3)
        database.runs.put_sweeps(run.id, [Sweep(run.stop_sample - 5, "jane coughed")])
        condition = {**run.condition, "label": "Jane Doe moved"}
        comment = database.runs.add(dataclasses.replace(run, condition=condition))
        database.runs.put_sweeps(comment.id, [Sweep(3000)])
        stored = database.runs.result(run.id)
        database.runs.add_result(comment.id, stored.result, stored.parameters)
    folder = tmp_path / "out"
    for kind, write in WRITERS.items():
        assert len(write(folder / kind, 3, db=db).files) == 2
    export_table(folder / "results.csv", 3, db=db)
    assert holding(folder, "Jane") == holding(folder, "jane") == []
    (scans,) = folder.rglob("*_scans.tsv")
    assert [row["label"] for row in rows_of(scans)] == ["stim", "run 2"]


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_damaged_result_is_named_and_the_rest_comes_out(db, tmp_path, kind):
    with Database(db) as database:
        damaged = database.runs.of_session(1)[0].id
    with Database(db, write=True) as database:
        database.sql.raw.execute("UPDATE results SET result = x'00' WHERE run_id = ?", (damaged,))
    out = tmp_path / ("out.csv" if kind == "table" else "out")
    outcome = otolab(*COMMANDS[kind], out, "--db", db, "--json")
    assert outcome.code == 1
    assert [(one["session"], one["run"]) for one in outcome.json["left_out"]] == [(1, 1)]
    assert "Run 1 of session 1 is left out" in otolab(*COMMANDS[kind], out, "--db", db).err
    if kind == "table":
        rows = csv.DictReader(out.read_text().splitlines())
        assert [(row["session"], row["run"]) for row in rows] == [("1", "2"), ("2", "1")]
    else:
        assert len(outcome.json["files"]) == 2
    if kind == "report":
        assert "Run 1 is left out of this report" in Path(outcome.json["files"][0]).read_text()


@pytest.mark.parametrize("kind", ["bids", "bdf"])
@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE chunks SET crc = crc + 1 WHERE stream_id = 1",
        "UPDATE sessions SET rig = '{' WHERE id = 1",
    ],
)
def test_damaged_samples_or_records_leave_the_other_sessions_whole(db, tmp_path, kind, damage):
    with Database(db, write=True) as database:
        database.sql.raw.execute(damage)
    outcome = otolab(*COMMANDS[kind], tmp_path / "out", "--db", db, "--json")
    assert outcome.code == 1
    assert {one["session"] for one in outcome.json["left_out"]} == {1}
    (path,) = outcome.json["files"]
    assert json.loads(Path(path).with_suffix(".json").read_text())["otolab"]["participant"] == "BOB"
    alone = otolab(*COMMANDS[kind], tmp_path / "none", "--session", 1, "--db", db)
    assert alone.code == 1
    assert not (tmp_path / "none").exists()
