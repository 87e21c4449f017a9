"""Checking that everything stored is whole."""

import datetime
import json
import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otolab.storage.db import scrub
from otolab.storage.db.checksums import KEYS
from otolab.storage.db.connection import DamageError
from otolab.storage.db.database import Database
from otolab.storage.db.samples import MICROPHONE
from otolab.storage.errors import FaultError, Notice, OtolabError
from otolab.storage.sweep import ACCEPTED

_RULES = (
    (
        "run id {} reaches past its stored samples",
        "SELECT r.id FROM runs r JOIN streams s ON s.id = r.stream_id "
        "WHERE max(r.start_sample, coalesce(r.stop_sample, 0)) > s.samples",
    ),
    (
        "run id {} has an accepted sweep outside its stored samples",
        "SELECT DISTINCT r.id FROM sweeps w JOIN runs r ON r.id = w.run_id "
        f"JOIN streams s ON s.id = r.stream_id WHERE w.status = '{ACCEPTED}' "
        "AND (w.sample < r.start_sample OR w.sample >= coalesce(r.stop_sample, s.samples))",
    ),
    (
        "the chunks of stream {} do not add up to its length",
        "SELECT id FROM streams s "
        "WHERE samples != (SELECT total(samples) FROM chunks WHERE stream_id = s.id)",
    ),
)
_FINISHED = "state IN ('complete', 'stopped early', 'ended')"
_UNFINISHED_ERASURE = "an erasure is not finished, so the file may still hold an erased person"


@dataclass(frozen=True)
class Damage:
    text: str
    reanalyse: int | None = None  # the session, if working out its results again mends this


@dataclass(frozen=True)
class Verification:
    ok: bool
    sessions: int
    runs: int
    sweeps: int
    samples: int  # per channel, over all sessions; microphone tracks are not counted
    problems: tuple[str, ...]
    advice: str = ""
    warnings: tuple[Notice, ...] = ()


def cause_of(error: OtolabError) -> str:
    """The message, without the advice to run `otolab verify`."""
    return error.cause if isinstance(error, DamageError) else str(error)


def _structure(db: Database) -> Iterator[Damage]:
    if db.sql.is_empty:
        yield Damage("the file is empty")
    for (text,) in db.sql.rows("PRAGMA main.integrity_check(20)"):
        if text != "ok":
            yield Damage(f"the file is damaged: {' '.join(text.split())}")
    for row in db.sql.rows("PRAGMA main.foreign_key_check"):
        yield Damage(f"a row of {row[0]} points to nothing in {row[2]}")


def _checksums(db: Database) -> Iterator[Damage]:
    for table in KEYS:
        if table not in ("results", "drafts"):  # a damaged draft is only a form to fill in again
            yield from (Damage(db.sql.describe(table, key)) for key in db.sql.damaged(table))
    for run_id in db.sql.damaged("results"):
        session_id = db.sql.value(
            f"SELECT session_id FROM runs WHERE id = ? AND {_FINISHED}", run_id
        )
        yield Damage(db.sql.describe("results", run_id), session_id)


def _rules(db: Database) -> Iterator[Damage]:
    for text, sql in _RULES:
        yield from (Damage(text.format(row[0])) for row in db.sql.rows(sql))
    for run_id, session_id in db.sql.rows(
        f"SELECT id, session_id FROM runs WHERE {_FINISHED} "
        "AND id NOT IN (SELECT run_id FROM results WHERE analysis = '')"
    ):
        yield Damage(f"run id {run_id} is finished but has no result", session_id)


def _samples(db: Database) -> Iterator[Damage]:
    for (stream_id,) in db.sql.rows("SELECT id FROM streams"):
        if not db.sql.damaged("streams", [stream_id]):
            try:
                for _ in db.samples.pieces(db.samples.stream(stream_id)):
                    pass  # reading a chunk checks it
            except FaultError as error:
                yield Damage(cause_of(error))


def _artifacts(db: Database) -> Iterator[Damage]:
    for artifact_id, session_id, name in db.sql.rows("SELECT id, session_id, name FROM artifacts"):
        try:
            db.sessions.artifact(session_id, name)
        except DamageError:
            yield Damage(db.sql.describe("artifacts", artifact_id))


def _results(db: Database) -> Iterator[Damage]:
    for run_id, response, versions, session_id, live in db.sql.rows(
        "SELECT run_id, response, sum(analysis = ''), r.session_id, t.source IS NULL FROM results "
        "JOIN runs r ON r.id = run_id JOIN streams t ON t.id = r.stream_id GROUP BY 1, 2"
    ):
        if db.sql.damaged("results", [run_id]):
            continue
        if not db.runs.results_are_whole(run_id):
            yield Damage(db.sql.describe("results", run_id), session_id)
        elif live and versions == 1 and (stored := db.runs.result(run_id, response)):
            # A later analysis may judge the sweeps by other rules than the recording did.
            count = "SELECT count(*) FROM sweeps WHERE run_id = ? AND response = ? AND status = ?"
            counted = db.sql.value(count, run_id, response, ACCEPTED)
            if stored.result.get("sweeps_accepted") not in (None, counted):
                text = (
                    f"the result of run id {run_id} does not rest on its {counted} accepted sweeps"
                )
                yield Damage(text, session_id)


def _readable(db: Database) -> Iterator[Damage]:
    """Without checksums, all that can be checked is that each record can be read."""
    if db.sql.has_checksums:
        return
    readers: dict[str, Callable[[Any], object]] = {
        "participants": lambda row: db.people.get(row["code"]),
        "consents": lambda row: datetime.date.fromisoformat(row["date"]),
        "screenings": lambda row: db.people.screening_by_id(row["id"]),
        "sessions": lambda row: db.sessions.get(row["id"]).date,
        "runs": lambda row: db.runs.get(row["id"]),
        "corrections": lambda row: json.loads(row["value"]),
        "doses": lambda row: datetime.date.fromisoformat(row["day"]),
        "equipment_checks": lambda row: json.loads(row["report"]),
        "events": dict,
        "audit": dict,
    }
    for table, read in readers.items():
        for row in db.sql.rows(f"SELECT * FROM {table}"):
            try:
                read(row)
            except (OtolabError, ValueError, TypeError):
                yield Damage(db.sql.describe(table, row[KEYS[table]]))
    for (table,) in db.sql.rows("SELECT name FROM main.sqlite_master WHERE type = 'table'"):
        for _, name, kind, *_ in db.sql.rows(f'PRAGMA main.table_info("{table}")'):
            wrong = f"SELECT 1 FROM main.{table} WHERE typeof({name}) NOT IN (lower(?), 'null')"
            if table in KEYS and db.sql.value(wrong, kind):
                yield Damage(f"a value of {name} in {table} is damaged")
    db.sql.rows("SELECT DISTINCT status, variant, detail FROM sweeps")  # fails on damaged text


def find_damage(db: Database) -> list[Damage]:
    found = []
    for check in (_structure, _checksums, _rules, _samples, _artifacts, _results, _readable):
        try:
            with db.snapshot():
                for damage in check(db):
                    found.append(damage)  # one by one, to keep those found before a failure
        except FaultError as error:
            found.append(Damage(cause_of(error)))
    return list(dict.fromkeys(found))


def first_few(damage: list[Damage]) -> str:
    more = f"; and {len(damage) - 3} more" if len(damage) > 3 else ""
    return "; ".join(item.text.rstrip(".") for item in damage[:3]) + more


def restore_advice(path: Path) -> str:
    return f"Put the latest backup back with `otolab restore BACKUP --db {shlex.quote(str(path))}`."


def advice(path: Path, damage: list[Damage]) -> str:
    """The repair for this damage."""
    quoted = shlex.quote(str(path))
    sessions = {item.reanalyse for item in damage}
    if None not in sessions:
        commands = (
            f"`otolab reanalyse --session {n} --db {quoted}`"
            for n in sorted(filter(None, sessions))
        )
        return f"The samples are whole. Work out the results again with {' and '.join(commands)}."
    if not path.stat().st_size:
        return restore_advice(path)
    return (
        f"{restore_advice(path)} If there is no backup, `otolab merge {quoted} --skip-damaged "
        "--db NEW.db` copies all that is whole into a new database."
    )


def verify(db: Database, more: Iterable[Damage] = ()) -> Verification:
    """Safe during a recording. `more` is damage that only the analysis can see."""
    counts, unfinished = (0, 0, 0, 0), False
    damage = find_damage(db) or list(more)
    try:
        (counts,) = db.sql.rows(  # type: ignore[assignment]
            "SELECT (SELECT count(*) FROM sessions), (SELECT count(*) FROM runs), "
            "(SELECT CAST(total(n) AS INTEGER) FROM "
            " (SELECT count(DISTINCT sample) AS n FROM sweeps GROUP BY run_id)), "
            "(SELECT CAST(total(samples) AS INTEGER) FROM streams WHERE name != ?)",
            MICROPHONE,
        )
        unfinished = scrub.is_unfinished(db.sql)
    except FaultError as error:
        damage.append(Damage(cause_of(error)))
    problems = list(dict.fromkeys(item.text for item in damage))
    steps = [advice(db.path, damage)] if damage else []
    if unfinished:
        problems.append(_UNFINISHED_ERASURE)
        steps.append(
            "To finish the erasure, close every other program that uses the database, see that "
            "its disk has room for twice its size, and run `otolab verify` again."
        )
    warnings = []
    if not db.sql.has_checksums:
        text = (
            "This file is from otolab 0.1.0, which kept checksums only of samples and results. "
            "The other records get theirs when otolab next writes to it."
        )
        warnings.append(Notice("no_checksums", text))
    sessions, runs, sweeps, samples = counts
    return Verification(
        not problems,
        sessions,
        runs,
        sweeps,
        samples,
        tuple(problems),
        " ".join(steps),
        tuple(warnings),
    )
