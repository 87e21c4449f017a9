"""Runs, with their sweeps, events and results."""

import json
import sqlite3
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from otolab.storage.db.connection import DamageError, Tables, decoding, to_json
from otolab.storage.db.journal import Audit
from otolab.storage.db.people import code_key
from otolab.storage.errors import FaultError, InputError
from otolab.storage.records import Event, Run, RunState, StoredResult, now
from otolab.storage.sweep import Sweep
from otolab.storage.version import VERSION


@decoding
def _result(row: sqlite3.Row) -> StoredResult:
    result, parameters = (json.loads(zlib.decompress(row[key])) for key in ("result", "parameters"))
    return StoredResult(result, parameters, row["version"], row["at"], json.loads(row["settings"]))


@decoding
def _run(row: sqlite3.Row) -> Run:
    typed = {"condition": json.loads(row["condition"]), "state": RunState(row["state"])}
    return Run(**{**dict(row), **typed})


class Runs(Tables):
    def add(self, run: Run) -> Run:
        """Stores it as the session's next run."""
        with self._sql.transaction():
            count = "SELECT count(*) FROM runs WHERE session_id = ?"
            run_id = self._sql.insert(
                "runs",
                session_id=run.session_id,
                stream_id=run.stream_id,
                number=self._sql.value(count, run.session_id) + 1,
                condition=to_json(run.condition),
                state=run.state.value,
                start_sample=run.start_sample,
                stop_sample=run.stop_sample,
                reason=run.reason,
                started_at=run.started_at,
            )
            return self.get(run_id)

    def get(self, run_id: int) -> Run:
        self._sql.check("runs", run_id)
        if rows := self._sql.rows("SELECT * FROM runs WHERE id = ?", run_id):
            return _run(rows[0])
        raise InputError(f"There is no run with the id {run_id}.")

    def of_session(self, session_id: int) -> list[Run]:
        rows = self._sql.rows("SELECT * FROM runs WHERE session_id = ? ORDER BY number", session_id)
        self._sql.check("runs", *(row["id"] for row in rows))
        return [_run(row) for row in rows]

    def set_state(
        self, run_id: int, state: RunState, stop_sample: int | None = None, reason: str = ""
    ) -> None:
        self._sql.update("runs", run_id, state=state.value, stop_sample=stop_sample, reason=reason)

    def put_sweeps(self, run_id: int, sweeps: Sequence[Sweep], response: str = "") -> None:
        """A sweep that is stored already (by its onset) takes the new status."""
        rows = [
            (run_id, response, int(s.sample), s.status, s.variant, s.detail, s.condition)
            for s in sweeps
        ]
        self._sql.many("INSERT OR REPLACE INTO sweeps VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def sweeps(self, run_id: int, response: str = "") -> list[Sweep]:
        sql = (
            "SELECT sample, status, variant, detail, condition FROM sweeps "
            "WHERE run_id = ? AND response = ? ORDER BY sample"
        )
        self._sql.check("sweeps", run_id)
        return [Sweep(*row) for row in self._sql.rows(sql, run_id, response)]

    def details_used(self, code: str) -> frozenset[str]:
        """The details (texts) of every sweep that the participant has had."""
        rows = self._sql.rows(
            "SELECT DISTINCT w.detail FROM participants p "
            "JOIN sessions s ON s.participant_id = p.id "
            "JOIN runs r ON r.session_id = s.id JOIN sweeps w ON w.run_id = r.id "
            "WHERE p.code_key = ? AND w.detail != ''",
            code_key(code),
        )
        return frozenset(row[0] for row in rows)

    def add_event(self, stream_id: int, event: Event) -> None:
        self._sql.insert("events", stream_id=stream_id, **vars(event))

    def events(self, session_id: int, run_id: int | None = None) -> list[Event]:
        """The session's, or those of one run."""
        streams = self._sql.rows("SELECT id FROM streams WHERE session_id = ?", session_id)
        self._sql.check("events", *(row[0] for row in streams))
        rows = self._sql.rows(
            "SELECT sample, kind, text, run_id, duration_samples, at FROM events e "
            "JOIN streams s ON s.id = e.stream_id WHERE s.session_id = ? "
            "AND (? IS NULL OR run_id = ?) ORDER BY s.id, sample, e.id",
            *(session_id, run_id, run_id),
        )
        return [Event(*row) for row in rows]

    def add_result(
        self,
        run_id: int,
        result: Any,
        parameters: Any,
        response: str = "",
        *,
        analysis: str = "",
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Appended: the latest counts. Both are stored as `jsonable` gives them.

        A named `analysis` stands beside the first, with the `settings` that it changed.
        If the run's earlier results are damaged they are dropped, so that this one mends it.
        """
        with self._sql.transaction():
            self.drop_damaged_results(run_id)
            self._sql.insert(
                "results",
                run_id=run_id,
                response=response,
                analysis=analysis,
                settings=to_json(settings or {}),
                version=VERSION,
                at=now(),
                parameters=zlib.compress(to_json(parameters).encode()),
                result=zlib.compress(to_json(result).encode()),
            )

    def drop_damaged_results(self, run_id: int) -> None:
        if not self.results_are_whole(run_id):
            self._sql.rows("DELETE FROM results WHERE run_id = ?", run_id)
            self._sql.rows("DELETE FROM checksums WHERE kind = 'results' AND key = ?", run_id)
            run = self.get(run_id)
            Audit(self._sql).add(
                "", "dropped damaged results", f"run {run.number}", session_id=run.session_id
            )

    def results_are_whole(self, run_id: int) -> bool:
        """All of the run's, old and new."""
        try:
            self._sql.check("results", run_id)
            for row in self._sql.rows("SELECT * FROM results WHERE run_id = ?", run_id):
                _result(row)
        except DamageError:
            return False
        return True

    def analyses(self) -> dict[str, list[dict[str, Any]]]:
        """The settings of each named analysis: more than one set if its runs disagree."""
        found: dict[str, list[dict[str, Any]]] = {}
        for name, text in self._sql.rows(
            "SELECT DISTINCT analysis, settings FROM results WHERE id IN (SELECT max(id) "
            "FROM results WHERE analysis != '' GROUP BY run_id, response, analysis) ORDER BY 1, 2"
        ):
            if (settings := decoding(json.loads)(text)) not in found.setdefault(name, []):
                found[name].append(settings)
        return found

    def sessions_lacking(self, analysis: str) -> set[int]:
        """Those in which a finished run has no result under that name."""
        sql = (
            "SELECT DISTINCT session_id FROM runs JOIN results a ON a.run_id = runs.id "
            "WHERE a.analysis = '' AND NOT EXISTS (SELECT 1 FROM results b "
            "WHERE b.run_id = a.run_id AND b.response = a.response AND b.analysis = ?)"
        )
        return {row[0] for row in self._sql.rows(sql, analysis)}

    def result(self, run_id: int, response: str = "", analysis: str = "") -> StoredResult | None:
        sql = (
            "SELECT * FROM results WHERE run_id = ? AND response = ? AND analysis = ? "
            "ORDER BY id DESC LIMIT 1"
        )
        try:
            self._sql.check("results", run_id)
            rows = self._sql.rows(sql, run_id, response, analysis)
            return _result(rows[0]) if rows else None
        except DamageError as error:
            run = self.get(run_id)
            raise FaultError(
                f"The result of run {run.number} of session {run.session_id} is damaged. Run "
                f"`otolab reanalyse --session {run.session_id}`."
            ) from error
