"""A stored session's analysis: its inputs, its cached stages, and the operator's reviews."""

import dataclasses
import json
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from otolab.engine.catalog.protocols import protocol_from_data
from otolab.engine.contracts.left_out import LeftOut
from otolab.engine.methods.speech_eeg.analysis import Progress, analyse, fingerprint
from otolab.engine.methods.speech_eeg.channels import Sensor, sensor
from otolab.engine.methods.speech_eeg.components import Analysis, Kind, Review
from otolab.engine.methods.speech_eeg.labels import pooled_label
from otolab.engine.methods.speech_eeg.measures import SpeechMeasures
from otolab.engine.methods.speech_eeg.protocol import SPEAK_MS, SpeechEegProtocol
from otolab.engine.methods.speech_eeg.speech import LEAD_MS, measure_speech
from otolab.engine.methods.speech_eeg.timing import DELAY_MS
from otolab.storage.db import Database
from otolab.storage.errors import InputError, Notice
from otolab.storage.recording import Layout, Mark, Recording
from otolab.storage.records import Correction, Run, Session, Stream
from otolab.storage.sweep import ACCEPTED

_COMPONENTS, _SPEECH, _REVIEW = "speech_eeg.components", "speech_eeg.speech", "component"
_MARGIN_MS = 2000.0  # the filter settles within this


@dataclass(frozen=True)
class CountedRun:
    run: Run
    stream: Stream
    label: str
    onsets: tuple[int, ...]  # time zero of each accepted trial
    dropped: tuple[int, ...]  # and of those that were flagged, interrupted or left out
    left_out: LeftOut
    protocol: SpeechEegProtocol  # the block's

    @property
    def condition(self) -> str:
        """Its label without the factors."""
        return self.protocol.condition or self.label


class _Stages:
    def __init__(self, db: Database, session_id: int) -> None:
        self._sessions, self._id = db.sessions, session_id

    def get(self, stage: str, key: str) -> bytes | None:
        return self._sessions.artifact(self._id, f"speech_eeg.{stage}", key)

    def put(self, stage: str, key: str, packed: bytes) -> None:
        self._sessions.put_artifact(self._id, f"speech_eeg.{stage}", key, packed)


def choose_session(db: Database, session_id: int | None, participant: str | None) -> Session:
    """The session of that number, else the last speech-EEG one, of that participant if given."""
    if session_id is not None:
        if participant is not None:
            raise InputError("Give a session's number or --participant, not both.")
        return db.sessions.get(session_id)
    code = None if participant is None else db.people.get(participant).code
    for session in map(db.sessions.get, sorted(db.sessions.ids(participant=code), reverse=True)):
        if session.protocol.get("method") == "speech_eeg":
            return session
    raise InputError(
        f"{code or 'The database'} has no speech-EEG session. Record one, or `otolab import` one."
    )


def session_protocol(db: Database, session_id: int) -> SpeechEegProtocol:
    session = db.sessions.get(session_id)
    protocol = protocol_from_data(session.protocol)
    if not isinstance(protocol, SpeechEegProtocol):
        raise InputError(
            f"Session {session_id} follows {session.protocol_name}, which is analysed as it is "
            "recorded. See `otolab results`."
        )
    return protocol


def _wanted_runs(db: Database, session_id: int) -> Iterator[Run]:
    """All but practice and those that the operator excluded."""
    for run in db.runs.of_session(session_id):
        corrections = db.sessions.corrections(session_id, run.id)
        excluded = [said.value for said in corrections if said.kind == "excluded"]
        if run.condition.get("kind") != "practice" and not any(excluded[-1:]):
            yield run


def counted_runs(db: Database, session_id: int) -> list[CountedRun]:
    counted, protocol = [], session_protocol(db, session_id)
    drawn = [event.sample for event in db.runs.events(session_id) if event.kind == "cue_drawn"]
    for run in _wanted_runs(db, session_id):
        if not (sweeps := db.runs.sweeps(run.id)):
            continue
        stream = db.samples.stream(run.stream_id)
        if left_out := LeftOut.of(db.sessions.corrections(session_id, run.id)):
            sweeps = left_out.marked(sweeps, protocol, stream.rate_hz, stream.channels)
        block = protocol.with_settings(run.condition.get("settings", {}))
        label = pooled_label(protocol, block, run.condition["label"])
        choral = (block.condition or label) == "choral"
        onsets = [sweep.sample for sweep in sweeps if sweep.status == ACCEPTED]
        if not choral and Sensor.PHOTODIODE not in map(sensor, stream.channels):
            early, late = (ms * stream.rate_hz / 1000 for ms in DELAY_MS)
            onsets = [next((at for at in drawn if early <= at - c <= late), c) for c in onsets]
        dropped = tuple(sweep.sample for sweep in sweeps if sweep.status != ACCEPTED)
        counted.append(CountedRun(run, stream, label, tuple(onsets), dropped, left_out, block))
    return counted


def _key(runs: Sequence[CountedRun]) -> str:
    """Samples never change once they are stored, so the trials' places stand for them."""
    trials = [(r.run.number, r.label, r.onsets, r.dropped, *r.left_out.channels) for r in runs]
    return fingerprint(trials, version=False)


def _pieces(runs: Sequence[CountedRun]) -> list[tuple[Stream, list[Mark]]]:
    """Stretches to read. An imported file's runs are interleaved, and share one."""
    pieces: list[tuple[Stream, list[Mark]]] = []
    for counted in sorted(runs, key=lambda r: (r.stream.id, min(r.onsets + r.dropped))):
        marks = [Mark(at, counted.label) for at in sorted(counted.onsets + counted.dropped)]
        marks += [Mark(at, "BAD", duration_samples=1) for at in counted.dropped]
        stream, last = pieces[-1] if pieces else (None, [])
        if stream == counted.stream and marks[0].sample <= max(mark.sample for mark in last):
            last += marks
        else:
            pieces.append((counted.stream, marks))
    return pieces


def recordings(
    db: Database, runs: Sequence[CountedRun], epoch_ms: tuple[float, float]
) -> Iterator[Recording]:
    # There is one decomposition, so a channel that is left out of one block is left out of all.
    left_out = LeftOut(tuple(each for run in runs for each in run.left_out.omissions))
    for stream, marks in _pieces(runs):
        per_ms = stream.rate_hz / 1000
        places = [mark.sample for mark in marks]
        start = max(0, min(places) + round((epoch_ms[0] - _MARGIN_MS) * per_ms))
        stop = max(places) + round((epoch_ms[1] + _MARGIN_MS) * per_ms)
        yield Recording(
            source=stream.source or f"The block {marks[0].label}",
            format="database",
            layout=Layout.CONTINUOUS,
            rate_hz=stream.rate_hz,
            channels=stream.channels,
            samples_uv=left_out.flattened(db.samples.read(stream, start, stop), stream.channels),
            positions_m=stream.details.get("positions_m", {}),
            other_units=stream.details.get("other_units", {}),
            events=tuple(dataclasses.replace(mark, sample=mark.sample - start) for mark in marks),
        )


def analyse_session(
    db: Database,
    session_id: int,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Analyse and store, in this process, unless the stored answer is still right."""
    options = session_protocol(db, session_id).analysis.with_changes(settings or {})
    stored = stored_analysis(db, session_id)
    if stored and stored.is_made_with(options):
        return stored
    runs = counted_runs(db, session_id)
    if not runs:
        raise InputError(f"Session {session_id} has no trials but practice. Record a block first.")
    analysis = analyse(
        recordings(db, runs, options.epoch_ms),
        options,
        count=len(_pieces(runs)),
        progress=progress,
        cache=_Stages(db, session_id),
    )
    live = [r for r in runs if r.stream.source is None and r.condition != "choral"]
    unlit = any(Sensor.PHOTODIODE not in map(sensor, r.stream.channels) for r in live)
    if unlit and not db.sessions.get(session_id).simulated:
        text = "There is no photodiode, so times leave out the terminal's own delay in drawing."
        notices = (*analysis.notices, Notice("display_delay", text))
        analysis = dataclasses.replace(analysis, notices=notices)
    packed, speech = analysis.to_bytes(), json.dumps(_speech(db, session_id, runs)).encode()
    with db.transaction():
        db.sessions.put_artifact(session_id, _SPEECH, _key(runs), speech)
        db.sessions.put_artifact(session_id, _COMPONENTS, _key(runs), packed)
    return _with_reviews(db, session_id, Analysis.from_bytes(packed))


def _speech(db: Database, session_id: int, runs: Sequence[CountedRun]) -> dict[int, SpeechMeasures]:
    """By run number: the medians over the trials in which the microphone heard speech."""
    microphone = db.samples.named(session_id, "microphone")
    if microphone is None:
        return {}
    found: dict[int, SpeechMeasures] = {}
    per_ms = microphone.rate_hz / 1000
    for counted in runs:
        zeros_ms = [1000 * onset / counted.stream.rate_hz for onset in counted.onsets]
        spans = [
            [max(0, round((at + ms) * per_ms)) for ms in (-LEAD_MS, SPEAK_MS)] for at in zeros_ms
        ]
        first, last = (min(spans)[0], max(spans)[1]) if spans else (0, 0)
        track, heard = db.samples.read(microphone, first, last)[0], []
        for start, stop in spans:
            if speech := measure_speech(track[start - first : stop - first], microphone.rate_hz):
                heard.append((speech.onset_ms, speech.syllables_per_minute))
        onset_ms, rate = map(statistics.median, zip(*heard, strict=True)) if heard else (None, None)
        found[counted.run.number] = {
            "trials_spoken": len(heard),
            "speech_onset_ms": onset_ms,
            "syllables_per_minute": rate,
        }
    return found


def stored_analysis(db: Database, session_id: int) -> Analysis | None:
    """With its reviews. None if there is none, or if trials were added or dropped since."""
    packed = db.sessions.artifact(session_id, _COMPONENTS, _key(counted_runs(db, session_id)))
    return _with_reviews(db, session_id, Analysis.from_bytes(packed)) if packed else None


def stored_speech(db: Database, session_id: int) -> list[SpeechMeasures]:
    """The microphone's measures for each finished run that counts, in order."""
    found = json.loads(db.sessions.artifact(session_id, _SPEECH) or b"{}")
    finished = (run for run in _wanted_runs(db, session_id) if db.runs.result(run.id))
    return [found.get(str(run.number), {}) for run in finished]


def _with_reviews(db: Database, session_id: int, analysis: Analysis) -> Analysis:
    """A review belongs to one decomposition: after another ICA, component 7 is something else."""
    identity = analysis.identity
    return analysis.reviewed(
        {
            said.value["number"]: Review(Kind(said.value["kind"]), said.who, said.at, said.why)
            for said in db.sessions.corrections(session_id)
            if said.kind == _REVIEW and said.value["decomposition"] == identity
        }
    )


def review(
    db: Database, session_id: int, analysis: Analysis, number: int, kind: Kind, who: str, why: str
) -> Analysis:
    """Accept a component's automatic kind, or overrule it, which needs a reason."""
    if not 1 <= number <= len(analysis.components):
        raise InputError(f"There is no component {number}. Choose 1 to {len(analysis.components)}.")
    if not who.strip():
        raise InputError("A review needs the operator's initials.")
    if kind is not analysis.components[number - 1].automatic_kind and not why.strip():
        raise InputError("Overruling a component needs a reason. Say what you saw.")
    value = {"number": number, "kind": kind.value, "decomposition": analysis.identity}
    db.sessions.correct(session_id, Correction(_REVIEW, value, who.strip(), why.strip()))
    return _with_reviews(db, session_id, analysis)
