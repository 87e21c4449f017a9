import csv
import io
import os
import shutil
import time

import pytest

from otolab.engine.methods.speech_eeg import analysis as stages
from otolab.engine.methods.speech_eeg.components import Kind
from otolab.engine.methods.speech_eeg.job import start_analysis
from otolab.engine.methods.speech_eeg.stored import (
    analyse_session,
    counted_runs,
    review,
    stored_analysis,
)
from otolab.engine.sessions.corrections import exclude_run
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from otolab.storage.errors import InputError
from otolab.storage.records import Event
from otolab.storage.sweep import Sweep
from tests.commands import otolab
from tests.speech_eeg import TRAITS, record_small


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    path = tmp_path_factory.mktemp("eeg") / "lab.db"
    recorded = record_small(path, conditions="solo,choral,prolonged", sweeps=8)
    outcome = otolab("analyse", "--db", path, "--json")
    assert outcome.code == 0, outcome.err
    return path, recorded, outcome.json


@pytest.fixture
def db(analysed, tmp_path):
    for file in analysed[0].parent.glob("lab.db*"):
        shutil.copy(file, tmp_path)
    with Database(tmp_path / "lab.db", write=True) as opened:
        yield opened


def test_the_command_finds_mu_in_a_recorded_session(analysed):
    _, recorded, found = analysed
    assert "not_analysed" in {warning["code"] for warning in recorded["warnings"]}
    assert (found["session"], found["simulated"]) == (1, True)
    assert found["trials_accepted"] == {"solo": 8, "choral": 8, "prolonged": 8}
    assert {"mu_left", "mu_right", "emg", "eye"} <= {c["kind"] for c in found["components"]}


def test_results_gain_suppression_and_speech(db):
    rows = csv.DictReader(io.StringIO(otolab("results", "--db", db.path).out))
    rows = {row["condition"]: row for row in rows}
    assert all(float(row["mu_left_alpha_db"]) < 0 for row in rows.values())
    # Cues go out with the nearest block, here of 250 ms.
    assert float(rows["solo"]["speech_onset_ms"]) == pytest.approx(
        TRAITS["speech_onset_ms"], abs=125
    )
    assert float(rows["solo"]["syllables_per_minute"]) == pytest.approx(260, rel=0.05)
    assert 30 < float(rows["prolonged"]["syllables_per_minute"]) < 60


def test_other_windows_reuse_the_ica_and_dipoles_and_keep_reviews(db, monkeypatch):
    before = stored_analysis(db, 1)
    mu = before.of_kind(Kind.MU_LEFT)[0]
    review(db, 1, before, mu.number, Kind.OTHER, "AB", "too deep")
    for stage in ("decompose", "fit_dipoles"):
        monkeypatch.delattr(stages, stage)
    after = analyse_session(db, 1, {"active_ms": "500,1500"})
    assert after.erd_db(mu) != before.erd_db(mu)
    assert "active_ms [500.0, 1500.0]" in load_session(db, 1).summary.warnings[-1].text
    again = after.components[mu.number - 1]
    assert (again.kind, again.automatic_kind, again.review.operator) == (Kind.OTHER, mu.kind, "AB")


def test_a_session_that_would_run_out_of_unread_texts_is_refused_at_once(db):
    words = "record --participant P1 --protocol speech-eeg --fast --set sweeps=48"
    outcome = otolab(*words.split(), "--db", db.path)
    assert outcome.code == 2
    assert "needs 480 texts, and this participant has read all but" in outcome.err
    assert db.sessions.ids() == [1]


def test_overruling_needs_a_reason(db):
    analysis = stored_analysis(db, 1)
    with pytest.raises(InputError, match="needs a reason"):
        review(db, 1, analysis, analysis.of_kind(Kind.OTHER)[0].number, Kind.EYE, "AB", " ")


def test_dropped_trials_outdate_the_analysis_and_its_reviews(db):
    review(db, 1, stored_analysis(db, 1), 1, Kind.EYE, "AB", "blinks")
    runs = {run.condition["task"]: run for run in db.runs.of_session(1)}
    exclude_run(db, runs["prolonged"].id, "AB", "coughing")
    flagged = db.runs.sweeps(runs["solo"].id)[2]
    db.runs.put_sweeps(runs["solo"].id, [Sweep(flagged.sample, "flagged")])
    assert stored_analysis(db, 1) is None
    analysis = analyse_session(db, 1)
    assert analysis.trials_accepted == {"solo": 7, "choral": 8}
    assert analysis.trials_rejected["solo"] == 1
    assert not any(component.review for component in analysis.components)


def test_time_zero_follows_the_displays_report_but_not_in_chorus(db):
    before = counted_runs(db, 1)
    for run in before:
        db.runs.add_event(run.stream.id, Event(run.onsets[0] + 6, "cue_drawn", run_id=run.run.id))
    shifts = {
        a.label: a.onsets[0] - b.onsets[0] for a, b in zip(counted_runs(db, 1), before, strict=True)
    }
    assert shifts == {"solo": 6, "choral": 0, "prolonged": 6}


def test_the_child_has_a_low_priority_and_can_be_cancelled(db):
    job = start_analysis(db.path, 1, {"ica_seed": 1})
    while job.stage == "Starting" and not job.done:
        time.sleep(0.02)
    assert os.getpriority(os.PRIO_PROCESS, job.pid) >= 10
    job.cancel()
    assert (job.wait(), job.cancelled, job.error) == (True, True, None)
    assert stored_analysis(db, 1).parameters["ica_seed"] == 0


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["7"], "no session 7"),
        (["--participant", "nobody"], "no participant"),
        (["--set", "baseline=1"], "Did you mean baseline_ms"),
        (["--set", "head_template=nowhere"], "bem-sol.fif"),
    ],
)
def test_the_command_refuses_plainly(db, words, said):
    outcome = otolab("analyse", *words, "--db", db.path)
    assert outcome.code == 2
    assert said in outcome.err
