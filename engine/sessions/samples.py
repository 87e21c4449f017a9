"""A stored run's samples: as sweeps for re-analysis, or as a recording for export."""

import dataclasses

from otolab.engine.catalog.methods import method_named
from otolab.engine.contracts.left_out import NOTHING_LEFT_OUT, LeftOut
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.sweeper import Sweeper
from otolab.engine.contracts.sweeps import Sweeps
from otolab.storage.db import Database
from otolab.storage.recording import Layout, Mark, Recording
from otolab.storage.records import Run
from otolab.storage.sweep import ACCEPTED, Sweep


def run_sweeps(
    db: Database, run: Run, protocol: Protocol, left_out: LeftOut, judge_again: bool = False
) -> list[Sweep]:
    """One response's sweeps, with those left out so marked. Sample 0 is the run's first."""
    stream = db.samples.stream(run.stream_id)
    stored = db.runs.sweeps(run.id, protocol.response)
    if judge_again:
        stored = [
            dataclasses.replace(sweep, status=ACCEPTED) if sweep.status == "artefact" else sweep
            for sweep in stored
        ]
    return [
        dataclasses.replace(sweep, sample=sweep.sample - run.start_sample)
        for sweep in left_out.marked(stored, protocol, stream.rate_hz, stream.channels)
    ]


def replayed_sweeper(
    db: Database,
    run: Run,
    protocol: Protocol,
    *,
    last: bool,
    left_out: LeftOut = NOTHING_LEFT_OUT,
    judge_again: bool = False,
) -> Sweeper:
    """A sweeper that has seen what is stored of a live run. `protocol` is one response's."""
    with db.snapshot():
        stream = db.samples.stream(run.stream_id)
        sweeper = Sweeper(method_named(protocol.method), protocol, stream.rate_hz, stream.channels)
        pieces = db.samples.pieces(stream, run.start_sample, run.stop_sample)
        sweeper.take(
            (left_out.flattened(piece, stream.channels) for piece in pieces),
            run_sweeps(db, run, protocol, left_out, judge_again),
            last=last,
        )
    return sweeper


def stored_sweeps(
    db: Database,
    run: Run,
    protocol: Protocol,
    left_out: LeftOut = NOTHING_LEFT_OUT,
    *,
    judge_again: bool = False,
) -> Sweeps:
    """With `judge_again`, `protocol` decides anew on the sweeps that were too large."""
    return replayed_sweeper(
        db, run, protocol, last=True, left_out=left_out, judge_again=judge_again
    ).sweeps()


def run_recording(db: Database, run: Run, protocol: Protocol) -> Recording:
    """The raw samples of a continuous run, with the sweeps of the response that `protocol` is for.

    Sweeps are marked `stim`, `stim/<variant>` or `BAD_<why>`.
    """
    with db.snapshot():
        stream, session = db.samples.stream(run.stream_id), db.sessions.get(run.session_id)
        samples_uv = db.samples.read(stream, run.start_sample, run.stop_sample)
        sweeps = db.runs.sweeps(run.id, protocol.response)
    marks = []
    for sweep in sweeps:
        label = f"stim/{sweep.variant}" if sweep.variant else "stim"
        label = label if sweep.status == ACCEPTED else f"BAD_{sweep.status}"
        if sweep.sample - run.start_sample < samples_uv.shape[1]:
            marks.append(Mark(sweep.sample - run.start_sample, label))
    return Recording(
        source=f"session {session.id}, run {run.number}",
        format="otolab",
        layout=Layout.CONTINUOUS,
        rate_hz=stream.rate_hz,
        channels=stream.channels,
        samples_uv=samples_uv,
        events=tuple(marks),
        highpass_hz=stream.details.get("highpass_hz"),
        mains_hz=protocol.mains_hz,
        settings=protocol.model_dump(mode="json", exclude={"screening", "setup"}),
        simulated=session.simulated,
    )
