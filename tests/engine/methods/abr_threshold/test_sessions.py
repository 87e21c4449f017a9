"""The search in a live session on the simulator, and what is shown of it."""

import pytest

import otolab
from otolab.engine.acquisition import commands as c
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from tests import commands
from tests.sessions import controller_with, finish_run, opening

QUIET = {"noise_uv": 0.7}
ONE_SEARCH = {"side": "right", "stimulus_hz": 2000, "rest_s": 0}


def start(database, protocol="abr-threshold", rig=None, **settings):
    rig = {"traits": QUIET, **(rig or {})}
    return controller_with(
        database, opening(database, protocol, rig=rig, **(ONE_SEARCH | settings))
    )


def labels(controller):
    return [planned.label for planned in controller.status().plan]


def finish(controller):
    while labels(controller):
        finish_run(controller)


def summary(database):
    with Database(database) as db:
        return load_session(db, 1).summary


@pytest.mark.trial
def test_both_ears_give_an_audiogram_in_the_output_the_results_and_the_visits_report(tmp_path):
    rig, db = tmp_path / "rig.toml", tmp_path / "lab.db"
    rig.write_text('kind = "simulator"\ntraits = { noise_uv = 0.7, left_loss_db = 30 }')
    shown = commands.otolab(
        *("record", "--participant", "S1", "--protocol", "abr-threshold", "--rig", rig, "--fast"),
        *("--db", db, "--seed", 1, "--set", "factors.stimulus_hz=1000,4000", "--set", "rest_s=0"),
    )
    assert shown.out.count("Estimated audiogram") == 1
    rows = otolab.results(db=db, per="series")
    assert list(rows["side"]) == ["right", "left"] * 2
    assert list(rows["estimated_db_hl"]) == pytest.approx([0, 30] * 2, abs=10)
    assert list(rows["threshold_db"] - rows["estimated_db_hl"]) == [15, 15, 10, 10]
    assert rows["behavioural_db_hl"].notna().all()
    commands.otolab("report", "--visit", 1, "--db", db, "--out", tmp_path / "out")
    (page,) = (tmp_path / "out").glob("*.html")
    first_page = page.read_text(encoding="utf-8").partition("Session 1:")[0]
    assert "Estimated audiogram" in first_page
    assert "Thresholds by air" in first_page


def test_the_operator_can_add_a_level_and_end_a_search(database):
    with start(database) as controller:
        finish_run(controller)
        proposed = labels(controller)
        controller.handle(c.Add("15"))
        finish_run(controller)
        assert labels(controller) == proposed
        finish_run(controller)
        assert labels(controller)[0] in ("2000 Hz 10 dB right", "2000 Hz 5 dB right")
        controller.handle(c.Skip())
        assert not labels(controller)
    (series,) = summary(database).series
    assert (series.threshold_db, series.bracketed) == (15, False)


@pytest.mark.trial
@pytest.mark.parametrize("transducer", ["insert", "bone"])
@pytest.mark.parametrize("masking", [False, True])
def test_a_dead_ear_answers_until_the_other_is_masked(database, transducer, masking):
    dead = {"faults": ["dead_right_ear"]}
    with start(database, rig=dead, masking=masking, transducer=transducer) as controller:
        finish(controller)
        dose = controller.status().dose
    (series,) = summary(database).series
    assert (series.threshold_db is None, series.may_be_other_ear) == (masking, not masking)
    if transducer == "insert":
        assert (dose.left > 0) == masking


def test_a_search_ends_where_the_rig_can_go_no_louder_and_the_session_goes_on(database):
    rig = {"faults": ["no_response"]}
    with start(database, rig=rig, stimulus_hz=4000, level_db=70, highest_level_db=90) as controller:
        finish(controller)
        assert "search_cut_short" in [warning.code for warning in controller.status().warnings]
    assert summary(database).series[0].over_db == 70


@pytest.mark.trial
def test_a_chirps_wave_v_is_larger_than_a_clicks_and_as_late(tmp_path):
    def loud(stimulus):
        settings = {"stimulus": stimulus, "side": "right", "threshold_search": False}
        command = opening(
            tmp_path / f"{stimulus}.db", "abr-threshold", rig={"traits": QUIET}, **settings
        )
        with controller_with(tmp_path / f"{stimulus}.db", command) as controller:
            finish(controller)
        return summary(tmp_path / f"{stimulus}.db").series[0].levels[0]

    click, chirp = loud("click"), loud("chirp")
    assert chirp.wave_v_ms == pytest.approx(click.wave_v_ms, abs=0.3)
    assert chirp.v_amplitude_uv > 1.15 * click.v_amplitude_uv


@pytest.mark.trial
def test_two_channels_are_two_responses_and_the_same_side_gives_the_answer(database):
    with start(database, "abr-threshold-2ch", level_db=30) as controller:
        finish(controller)
    found = summary(database)
    same, opposite = found.series
    assert (same.response, opposite.response) == ("same-side", "opposite-side")
    assert [run.channel for group in found.groups for run in group.runs[:1]] == ["Cz-A2", "Cz-A1"]
    assert [row[2] for row in found.answer[1].rows] == [f"{same.threshold_db:g}"]
