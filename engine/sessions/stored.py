"""A stored session with its results, as QC, reports and studies see it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from otolab.engine.catalog.methods import method_named
from otolab.engine.catalog.protocols import protocol_from_data
from otolab.engine.contracts.channels import derivation
from otolab.engine.contracts.conditions import Condition, Kind
from otolab.engine.contracts.findings import NO_FINDINGS, PersonFindings, person_findings
from otolab.engine.contracts.left_out import NOTHING_LEFT_OUT, LeftOut
from otolab.engine.contracts.method import Method
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.results import AnalysedRun, RunResult, Summary, Verdict
from otolab.engine.contracts.sweeps import Sweeps
from otolab.engine.sessions.imported import cut_recording
from otolab.engine.sessions.layouts import analyse_averages, analyse_sweeps, cut_sweeps
from otolab.engine.sessions.mended import (
    VERDICT,
    for_new_owner,
    on_side,
    stating_side,
    with_verdict,
)
from otolab.engine.sessions.other_settings import with_other_settings
from otolab.engine.sessions.samples import run_sweeps, stored_sweeps
from otolab.engine.sessions.summary import combined, summarised, with_factors
from otolab.storage.db import Database
from otolab.storage.db.connection import decoding
from otolab.storage.errors import OtolabError
from otolab.storage.json import jsonable
from otolab.storage.recording import Layout
from otolab.storage.records import (
    SIDE,
    Correction,
    Participant,
    Rating,
    Run,
    Screening,
    Session,
    Stream,
)
from otolab.storage.sweep import ACCEPTED, Sweep

NOT_TESTED = "not tested"


@dataclass(frozen=True)
class StoredRun:
    """One response of one run. The responses of a run share its `run` and `condition`."""

    run: Run
    condition: Condition
    protocol: Protocol  # with the response's and the condition's settings laid over
    result: RunResult | None  # with corrections and session-wide measures; None if not tested
    automatic: RunResult | None  # as it was stored
    corrections: tuple[Correction, ...]
    channel: str | None = None
    findings: PersonFindings = NO_FINDINGS
    factors: Mapping[str, Any] = field(default_factory=dict)  # of a run that counts
    overruled: Verdict | None = None  # the verdict that the operator's own has replaced
    judged_again: bool = False  # which sweeps are too large is not as it was stored
    unmoved: RunResult | None = None  # `result` before its markers were moved, if they were
    ratings: tuple[Rating, ...] = ()  # each blind rater's

    @property
    def response(self) -> str:
        """Its key in storage: "" if the protocol has no responses table."""
        return self.protocol.response

    @property
    def label(self) -> str:
        return f"{self.response} {self.condition.label}".strip()

    @property
    def excluded(self) -> bool:
        return bool(_latest(self.corrections, "excluded"))

    @property
    def moved_markers_ms(self) -> Mapping[str, float | None]:
        return _latest(self.corrections, "markers") or {}

    @property
    def own_verdict(self) -> Verdict | None:
        verdict = _latest(self.corrections, VERDICT)
        return Verdict(verdict) if verdict else None

    @property
    def automatic_verdict(self) -> str:
        return self.overruled.value if self.overruled else self.verdict

    @property
    def left_out(self) -> LeftOut:
        return LeftOut.of(self.corrections)

    @property
    def counts(self) -> bool:
        return bool(self.result) and not self.excluded and self.condition.kind is not Kind.PRACTICE

    @property
    def verdict(self) -> str:
        return self.result.verdict.value if self.result else NOT_TESTED

    @property
    def analysed(self) -> AnalysedRun[Any]:
        assert self.result is not None
        return AnalysedRun(
            self.condition, self.protocol, self.result, self.channel, self.findings, self.factors
        )


@dataclass(frozen=True)
class StoredSession:
    session: Session
    participant: Participant
    screening: Screening | None
    protocol: Protocol
    method: Method[Any]
    runs: tuple[StoredRun, ...]  # all of them, in order: each run's responses stand together
    stored_summary: Summary | None = None  # from a long analysis
    visit: int = 1  # which of the participant's visits it belongs to
    damaged: tuple[tuple[int, str], ...] = ()  # the number of each run left out, and why

    @property
    def counted(self) -> list[AnalysedRun[Any]]:
        return [run.analysed for run in self.runs if run.counts]

    @cached_property
    def summary(self) -> Summary:
        return self.stored_summary or summarised(self.method, self.protocol, self.counted)

    def public(self, waveforms: bool = False) -> dict[str, Any]:
        """The object that `record --json` prints."""
        runs = [
            {**run.analysed.public(waveforms), "state": run.run.state}
            | ({"automatic_verdict": run.overruled} if run.overruled else {})
            for run in self.runs
            if run.counts
        ]
        described = {
            "source": self.session.rig.get("name", self.session.rig.get("kind")),
            "protocol": self.protocol.name,
            "session": self.session.id,
            "participant": self.participant.code,
            "visit": self.session.visit_id,
            "visit_number": self.visit,
            "simulated": self.session.simulated,
            "warnings": [*self.session.setup.get("warnings", ()), *self.summary.warnings],
            "runs": runs,
            "summary": self.summary.public(),
        }
        return dict(jsonable(described))


def _latest(corrections: tuple[Correction, ...], kind: str) -> Any:
    return next((c.value for c in reversed(corrections) if c.kind == kind), None)


def analyse_stored(
    db: Database,
    run: Run,
    protocol: Protocol,
    findings: PersonFindings,
    left_out: LeftOut = NOTHING_LEFT_OUT,
    *,
    judge_again: bool = False,
) -> RunResult:
    """One response of a run, worked out from its stored samples."""
    method = method_named(protocol.method)
    recording = cut_recording(db, run, protocol)
    if recording is None:
        sweeps = stored_sweeps(db, run, protocol, left_out, judge_again=judge_again)
        return analyse_sweeps(method, protocol, sweeps, findings)
    if recording.waveforms:
        return analyse_averages(method, protocol, recording, recording.waveforms, findings)
    return method.analyse(protocol, cut_sweeps(recording, protocol, None, left_out), findings)


def accepted_sweeps(db: Database, item: StoredRun) -> Sweeps:
    """Those of a continuous run that its result was worked out from."""
    return stored_sweeps(db, item.run, item.protocol, item.left_out, judge_again=item.judged_again)


def delivered_sweeps(db: Database, item: StoredRun) -> list[Sweep]:
    """Each of a continuous run's, with why it was not accepted. Sample 0 is the run's first."""
    sweeps = run_sweeps(db, item.run, item.protocol, item.left_out, item.judged_again)
    if not item.judged_again:
        return sweeps
    kept = set(np.asarray(accepted_sweeps(db, item).onsets).tolist())
    return [
        dataclasses.replace(sweep, status="artefact")
        if sweep.status == ACCEPTED and sweep.sample not in kept
        else sweep
        for sweep in sweeps
    ]


def _followed(db: Database, item: StoredRun) -> StoredRun:
    """`item` with the result that follows from what the operator has left out."""
    if item.result is None or not (left_out := item.left_out):
        return item
    result = analyse_stored(
        db, item.run, item.protocol, item.findings, left_out, judge_again=item.judged_again
    )
    # Through JSON, as a stored result goes.
    result = RunResult.from_json(jsonable(left_out.noted(result, item.automatic)))
    return dataclasses.replace(item, result=result)


def _channel(stream: Stream, protocol: Protocol) -> str | None:
    if (
        protocol.all_channels
        or stream.details.get("layout", Layout.CONTINUOUS) != Layout.CONTINUOUS
    ):
        return None
    return derivation(stream.channels, protocol).names[0]


def run_responses(
    db: Database,
    run: Run,
    protocol: Protocol,
    age_years: float | None,
    analyse_open: bool = False,
    analysis: str = "",
    moved: bool = False,
) -> list[StoredRun]:
    """Each response of one run, before `among_the_others`. `protocol` is the session's."""
    condition, stream = (
        decoding(Condition.from_json)(run.condition),
        db.samples.stream(run.stream_id),
    )
    corrections = db.sessions.corrections(run.session_id, run.id)
    ear, side = _latest(tuple(corrections), SIDE), None
    if ear and ear["side"] != ear["recorded"]:
        condition, side = on_side(condition, ear["recorded"], ear["side"]), ear["side"]
    judge_again = bool(analysis or (side and protocol.responses))  # it may be another channel now
    responses = []
    for each in protocol.for_run(condition.settings):
        findings = person_findings(each, age_years)
        result: RunResult | None
        if analyse_open and run.state.is_open and not analysis:
            result = analyse_stored(db, run, each, findings)
        else:
            stored = db.runs.result(run.id, each.response, analysis)
            result = RunResult.from_json(stored.result) if stored else None
            each = with_other_settings(each, stored.settings if stored else {})
            if result and (side or moved or (ear and analysis)):  # it is of another ear or person
                again = analyse_stored(db, run, each, findings, judge_again=judge_again)
                result = RunResult.from_json(jsonable(stating_side(again, side) if side else again))
        made = tuple(x for x in corrections if x.response == each.response or x.kind == SIDE)
        channel = _channel(stream, each)
        item = StoredRun(run, condition, each, result, result, made, channel, findings)
        ratings = tuple(db.ratings.of_run(run.id, each.response))
        responses.append(dataclasses.replace(item, judged_again=judge_again, ratings=ratings))
    return [_judged(_followed(db, item)) for item in responses]


def _judged(item: StoredRun) -> StoredRun:
    """`item` with the operator's own verdict, if there is one."""
    if item.result is None or item.own_verdict is None:
        return item
    automatic = item.overruled or item.result.verdict
    result = with_verdict(item.result, item.own_verdict, automatic)
    return dataclasses.replace(item, result=result, overruled=automatic)


def among_the_others(method: Method[Any], alone: Sequence[StoredRun]) -> list[StoredRun]:
    """The runs with their factors, the measures that depend on other runs, and moved markers."""
    runs = list(alone)
    together = iter(combined(method, with_factors(method, [r.analysed for r in runs if r.counts])))
    for index, item in enumerate(runs):
        if item.counts:
            analysed = next(together)
            item = dataclasses.replace(item, result=analysed.result, factors=analysed.factors)
        if item.result and item.moved_markers_ms:
            moved = method.with_markers(item.protocol, item.result, item.moved_markers_ms)
            item = dataclasses.replace(item, result=moved, unmoved=item.result)
        runs[index] = _judged(item)
    return runs


def load_session(
    db: Database,
    session_id: int,
    *,
    analyse_open: bool = False,
    whole: bool = True,
    skip_damaged: bool = False,
    analysis: str = "",
) -> StoredSession:
    """With `analyse_open`, a run that is not finished is analysed from its stored samples.

    Unless `whole`, what a long analysis has stored is left out. With `skip_damaged`, a run that
    cannot be read is named in `damaged`, where it would otherwise raise. `analysis` names a second
    analysis, whose results then stand in place of the first.
    """
    with db.snapshot():
        session = db.sessions.get(session_id)
        protocol = protocol_from_data(session.protocol)
        moved = for_new_owner(db, session, protocol)
        protocol, method = moved or protocol, method_named(protocol.method)
        participant = db.people.get(session.participant)
        age_years = participant.age_years(session.date)
        runs: list[StoredRun] = []
        damaged = []
        for run in db.runs.of_session(session_id):
            try:
                runs += run_responses(
                    db, run, protocol, age_years, analyse_open, analysis, bool(moved)
                )
            except OtolabError as error:
                if not skip_damaged:
                    raise
                damaged.append((run.number, str(error)))
        screening = db.people.screening_by_id(session.screening_id)
        visit = db.visits.number(session.visit_id) if session.visit_id else 1

    runs = among_the_others(method, runs)
    counted = [run.analysed for run in runs if run.counts]
    summary = None
    if whole and (later := method.after_session(db, session_id, counted)):
        results, summary = iter(later[0]), later[1]
        runs = [dataclasses.replace(r, result=next(results)) if r.counts else r for r in runs]
        runs = [_judged(item) for item in runs]
    return StoredSession(
        session,
        participant,
        screening,
        protocol,
        method,
        tuple(runs),
        summary,
        visit,
        tuple(damaged),
    )
