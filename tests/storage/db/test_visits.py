import pytest

import otolab
from otolab.storage.db import Database
from otolab.storage.records import Correction, Participant, Run, RunState, Session, Stream, Visit
from otolab.storage.sweep import Sweep


@pytest.fixture
def db(database):
    with Database(database, write=True) as db:
        db.people.add(Participant("A"))
        yield db


def test_a_session_without_a_visit_gets_one_that_closes_with_it(db):
    alone = db.sessions.add(Session("A", "p", {}, {}))
    visit = db.visits.add(Visit("A", "bedside", plan=({"protocol": "ovemp"},)))
    inside = db.sessions.add(Session("A", "p", {}, {}, visit_id=visit.id))
    for session in (alone, inside):
        db.sessions.close(session.id, "AB", {"well": True})
    first, second = db.visits.of_participant("a")
    assert first.closed_at
    assert first.checklist == {"well": True}
    assert second == visit
    assert db.visits.session_ids(visit.id) == [inside.id]


def test_a_session_cannot_join_the_visit_of_another_person(db):
    db.people.add(Participant("B"))
    with pytest.raises(otolab.InputError, match="belongs to A"):
        db.sessions.add(Session("B", "p", {}, {}, visit_id=db.visits.add(Visit("A")).id))


def test_visits_are_numbered_by_start_time_without_replays(db):
    late, replay, early = (
        db.sessions.add(
            Session("A", "p", {}, {}, started_at=f"2024-0{month}-01", replay=month == 2)
        )
        for month in (3, 2, 1)
    )
    assert [db.visits.number(x.visit_id) for x in (early, late)] == [1, 2]
    assert replay.id not in db.sessions.ids()


def test_responses_are_kept_apart_and_merged_with_their_visit(db, tmp_path):
    visit = db.visits.add(Visit("A", "vestibular"))
    session = db.sessions.add(Session("A", "p", {}, {}, visit_id=visit.id))
    stream = db.samples.add_stream(Stream(session.id, "signal", 1000, ("x",)))
    run = db.runs.add(Run(session.id, stream.id, {}, RunState.RUNNING, 0))
    for response, status in (("cvemp", "gap"), ("ovemp", "artefact")):
        db.runs.put_sweeps(run.id, [Sweep(0, status, condition="500 Hz")], response)
        db.runs.add_result(run.id, {"of": response}, {}, response)
    db.sessions.correct(session.id, Correction("excluded", True, "", "x", response="ovemp"), run.id)
    for _ in range(2):
        otolab.merge(db.path, db=tmp_path / "all.db")
    with Database(tmp_path / "all.db") as merged:
        assert merged.visits.of_participant("A") == [visit]
        assert merged.runs.sweeps(1, "cvemp") == [Sweep(0, "gap", condition="500 Hz")]
        assert merged.runs.result(1, "cvemp").result == {"of": "cvemp"}
        assert merged.runs.result(1) is None
        assert [x.response for x in merged.sessions.corrections(1, 1)] == ["ovemp"]
