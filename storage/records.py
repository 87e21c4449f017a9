"""What the database holds. Times are ISO 8601 with the local offset; they are only labels."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from otolab.storage.findings import Findings

DAYS_PER_YEAR = 365.25

# Kinds of correction that storage itself acts on.
MOVED, REMOVED, SIDE = "participant", "removed", "side"


def now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")


@dataclass(frozen=True)
class Participant:
    code: str  # a study code, never a name; unique whatever its letter case
    birth_date: datetime.date | None = None
    sex: str | None = None  # "F", "M" or "X"
    handedness: str | None = None  # "right", "left" or "mixed"
    group: str | None = None
    pair: str | None = None
    notes: str = ""
    variables: Mapping[str, str] = field(default_factory=dict)  # the study's own
    simulated: bool = False
    withdrawn: bool = False

    def age_days(self, on: datetime.date) -> int | None:
        return None if self.birth_date is None else (on - self.birth_date).days

    def age_years(self, on: datetime.date) -> float | None:
        """Whole on each birthday, so that 18 means 18."""
        born = self.birth_date
        if born is None:
            return None
        whole = on.year - born.year - ((on.month, on.day) < (born.month, born.day))
        return min(max((on - born).days / DAYS_PER_YEAR, whole), whole + 0.999)


@dataclass(frozen=True)
class Consent:
    date: datetime.date
    form_version: str
    guardian: bool = False  # a guardian consented too, as a minor needs
    operator: str = ""


class Eligibility(StrEnum):
    ELIGIBLE = "eligible"
    NOT_ELIGIBLE = "not eligible"
    INCOMPLETE = "incomplete"


@dataclass(frozen=True)
class Screening:
    """Findings, and how one protocol judged them (none, for an imported audiogram)."""

    findings: Findings
    protocol: str | None = None
    outcome: Eligibility = Eligibility.INCOMPLETE
    reasons: tuple[str, ...] = ()
    override: str | None = None  # the operator's reason for recording all the same
    operator: str = ""
    at: str = field(default_factory=now)
    id: int = 0


@dataclass(frozen=True)
class Visit:
    """One participant's stay: one screening, one or more sessions, one closing checklist."""

    participant: str
    battery: str = ""
    operator: str = ""
    screening_id: int | None = None
    plan: tuple[Any, ...] = ()  # the tests still to do, in JSON's types
    checklist: Mapping[str, Any] = field(default_factory=dict)  # the closing answers
    started_at: str = field(default_factory=now)
    closed_at: str | None = None
    uid: str = ""  # the same in every database that the visit is merged into
    id: int = 0
    stated_number: int | None = None  # by a manifest; it overrides the number that is counted


@dataclass(frozen=True)
class Session:
    participant: str
    protocol_name: str
    protocol: Mapping[str, Any]  # the frozen copy
    rig: Mapping[str, Any]  # the rig's settings and calibrations; {"kind": "import"} for files
    operator: str = ""
    seed: int = 0
    simulated: bool = False
    screening_id: int | None = None
    plan: tuple[Mapping[str, Any], ...] = ()  # the conditions still to record
    setup: Mapping[str, Any] = field(default_factory=dict)  # impedances_kohm, posture, ...
    checklist: Mapping[str, Any] = field(default_factory=dict)  # the closing answers
    started_at: str = field(default_factory=now)
    closed_at: str | None = None
    version: str = ""
    uid: str = ""  # the same in every database that the session is merged into
    id: int = 0
    visit_id: int | None = None  # a stored session always has one
    replay: bool = False  # it plays stored data again, so results and studies leave it out
    imported: bool = False  # it came from files, and no rig of ours played anything
    removed: bool = False  # by an operator; it is kept, but left out of everything

    @property
    def date(self) -> datetime.date:
        return datetime.date.fromisoformat(self.started_at[:10])

    @property
    def listened(self) -> bool:
        """Another device made its sound, so its dose is unknown."""
        return bool(self.rig.get("listen_only"))


@dataclass(frozen=True)
class SessionListing:
    """A line in a list of sessions."""

    id: int
    participant: str
    protocol_name: str
    operator: str
    started_at: str
    closed: bool
    simulated: bool
    runs: int
    withdrawn: bool = False
    removed: bool = False


@dataclass(frozen=True)
class Stream:
    """Samples on one clock. A live session has a `signal` and perhaps a `microphone`."""

    session_id: int
    name: str
    rate_hz: float
    channels: tuple[str, ...]
    # Of an imported file: whatever else its Recording said (layout, start_ms, highpass_hz, ...).
    details: Mapping[str, Any] = field(default_factory=dict)
    source: str | None = None
    checksum: str | None = None
    id: int = 0


class RunState(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    COMPLETE = "complete"  # all its sweeps
    STOPPED_EARLY = "stopped early"  # by the protocol's stop rule
    ENDED = "ended"  # by the operator, before its time
    SKIPPED = "skipped"  # not tested

    @property
    def is_open(self) -> bool:
        return self in (RunState.RUNNING, RunState.PAUSED)


@dataclass(frozen=True)
class Run:
    session_id: int
    stream_id: int
    condition: Mapping[str, Any]  # see otolab.engine.contracts.conditions.Condition
    state: RunState
    start_sample: int
    stop_sample: int | None = None
    reason: str = ""  # why it stopped early, ended or was skipped
    started_at: str = field(default_factory=now)
    number: int = 0  # from 1, within the session
    id: int = 0


@dataclass(frozen=True)
class Event:
    """Anything else that happened: note, symptom, pause, resume, gap, cue, cue_drawn, fault."""

    sample: int
    kind: str
    text: str = ""
    run_id: int | None = None
    duration_samples: int = 0
    at: str = field(default_factory=now)


@dataclass(frozen=True)
class StoredResult:
    result: Mapping[str, Any]  # see otolab.engine.contracts.results.RunResult
    parameters: Mapping[str, Any]
    version: str
    at: str
    settings: Mapping[str, Any] = field(default_factory=dict)  # what a named analysis changed


@dataclass(frozen=True)
class Rating:
    """One rater's own marks and verdict of one response of a run."""

    rater: str
    verdict: str | None = None
    markers_ms: Mapping[str, float | None] = field(default_factory=dict)
    response: str = ""
    note: str = ""
    at: str = field(default_factory=now)


@dataclass(frozen=True)
class StoredNorms:
    protocol: str
    group: str | None
    document: Mapping[str, Any]
    who: str
    at: str
    withdrawn: int = 0  # how many of the people it was built from have withdrawn since


@dataclass(frozen=True)
class Correction:
    """A change of mind about a run or a session, such as `markers` or `excluded`."""

    kind: str
    value: Any
    who: str
    why: str
    at: str = field(default_factory=now)
    response: str = ""  # empty in a protocol that has no table of responses


@dataclass(frozen=True)
class AuditEntry:
    at: str
    who: str
    action: str
    detail: str


@dataclass(frozen=True)
class Dose:
    """Shares of the daily limit: 1.0 is all of it."""

    right: float = 0.0
    left: float = 0.0

    def __add__(self, other: "Dose") -> "Dose":
        return Dose(self.right + other.right, self.left + other.left)

    def __mul__(self, times: float) -> "Dose":
        return Dose(self.right * times, self.left * times)

    @property
    def worst(self) -> float:
        return max(self.right, self.left)
