"""Small databases with something in every table, made without the simulator."""

import datetime

import numpy as np

from otolab.storage.db import Database
from otolab.storage.findings import Findings
from otolab.storage.records import (
    Consent,
    Correction,
    Dose,
    Event,
    Participant,
    Run,
    RunState,
    Screening,
    Session,
    Stream,
)
from otolab.storage.sweep import Sweep
from tests.commands import otolab

BORN = datetime.date(1990, 3, 25)


def record_run(db, session_id, seed=0):
    (stream,) = db.samples.streams(session_id)
    start = db.samples.count(stream.id)
    db.samples.append(stream.id, np.random.default_rng(seed).normal(size=(2, 500)))
    run = db.runs.add(
        Run(session_id, stream.id, {"label": "a"}, RunState.COMPLETE, start, start + 500)
    )
    db.runs.put_sweeps(run.id, [Sweep(start + 100), Sweep(start + 200, "artefact")])
    db.runs.add_event(stream.id, Event(start, "note", "coughed", run.id))
    db.runs.add_result(run.id, {"sweeps_accepted": 1, "seed": seed}, {})
    return run


def computer(path, *codes, born=BORN):
    """A database in which each participant has a session with something in every table."""
    with Database(path, write=True) as db, db.transaction():
        db.equipment.add(path.stem, {})
        for code in codes:
            db.people.add(Participant(code, born, "F"))
            db.people.add_consent(code, Consent(BORN, "v1"))
            screening = db.people.add_screening(code, Screening(Findings(ssi_total=len(code))))
            session = db.sessions.add(Session(code, "cvemp", {}, {}, screening_id=screening))
            db.samples.add_stream(Stream(session.id, "signal", 1000, ("a", "b")))
            run = record_run(db, session.id, ord(code[0]))
            db.sessions.correct(session.id, Correction("excluded", True, "AB", "why"), run.id)
            db.sessions.set_dose(session.id, BORN, Dose(0.1, 0.2))
            db.sessions.put_artifact(session.id, "ica", "k", b"x")
    return path


def story(path, code):
    """All that is stored of a participant's last session, without the ids that a merge changes."""
    with Database(path) as db:
        session = db.sessions.get(db.sessions.ids(participant=code, withdrawn=True)[-1])
        runs = db.runs.of_session(session.id)
        return [
            (session.uid, session.closed_at, db.people.consent(code)),
            db.people.screening_by_id(session.screening_id).findings,
            [db.samples.read(stream).tolist() for stream in db.samples.streams(session.id)],
            [(x.number, x.state, db.runs.sweeps(x.id), db.runs.result(x.id)) for x in runs],
            [[e.text for e in db.runs.events(session.id, x.id)] for x in runs],
            [db.sessions.corrections(session.id, x.id) for x in runs],
            (db.sessions.dose(session.id), db.sessions.artifact(session.id, "ica")),
            db.audit.entries(session.id),
        ]


def dump(path):
    with Database(path) as db:
        return list(db.sql.raw.iterdump())


def codes(path):
    return [
        person["code"] for person in otolab("participants", "list", "--json", "--db", path).json
    ]
