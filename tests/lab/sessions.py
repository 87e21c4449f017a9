"""Driving a session on the room's rig, and reading back what it stored."""

import contextlib
import time

import numpy as np

from otolab.engine.acquisition import commands as c
from otolab.engine.acquisition.controller import SessionController
from otolab.engine.catalog.protocols import load_protocol
from otolab.engine.hardware.rigs.config import load_rig
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from otolab.storage.sweep import ACCEPTED
from tests.lab.room import enrol

# One run, with stimuli four times as often as usual. The causal high-pass is off, since it moves
# every peak 0.3 ms from where it was planted.
QUICK = {"levels_db": [40], "stimuli_per_s": 19.1, "rest_s": 0, "highpass_hz": 0}


@contextlib.contextmanager
def session(database, rig_file, protocol="cvemp", **settings):
    """The engine's own controller, with a session open."""
    controller = SessionController(database, attended=lambda: True)
    dumped = [
        item.model_dump(mode="json")
        for item in (load_protocol(protocol, settings), load_rig(rig_file))
    ]
    try:
        controller.handle(c.Open(enrol(database), *dumped, "T", seed=1, skip_practice=True))
        yield controller
    finally:
        controller.leave()


def start_run(controller):
    """As an operator who accepts that the room's rig is calibrated at one frequency."""
    controller.handle(c.Start(confirmed=controller.status().to_confirm()))


def step_until(controller, condition, timeout_s=90.0):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, controller.status()
        assert controller.runner.rig, controller.runner.message
        controller.step()


def step_for(controller, seconds):
    stop_s = time.monotonic() + seconds
    step_until(controller, lambda: time.monotonic() > stop_s, seconds + 30)


def onset_errors(db, run):
    """How many samples each accepted onset is after the truth.

    The truth is the participant's copy of the sound: a cycle of 500 Hz, which crosses zero 1 ms in.
    """
    stream = db.samples.stream(run.stream_id)
    heard = db.samples.read(stream, run.start_sample, run.stop_sample)
    heard = heard[stream.channels.index("Heard")]
    errors, reach = [], round(stream.rate_hz * 0.02)
    for sweep in db.runs.sweeps(run.id):
        if sweep.status == ACCEPTED:
            near = np.nan_to_num(heard[sweep.sample - run.start_sample - reach :][: 2 * reach])
            near = near * np.sign(near.argmin() - near.argmax())
            last = near.argmax() + np.argmax(near[near.argmax() :] <= 0) - 1
            crossing = last + near[last] / (near[last] - near[last + 1])
            errors.append(reach - (crossing - stream.rate_hz / 1000))
    return np.array(errors)


def first_run(database):
    """The first run's result, and its onsets' errors."""
    with Database(database) as db:
        stored = load_session(db, 1).runs[0]
        return stored.result, onset_errors(db, stored.run)
