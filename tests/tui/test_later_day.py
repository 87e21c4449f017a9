"""A visit that is taken up on a later day."""

import contextlib

from tests.sessions import days_pass, interrupted_visit
from tests.tui.driving import operating


@contextlib.asynccontextmanager
async def question_dismissed(database):
    interrupted_visit(database)
    days_pass(database)
    async with operating(database, operator="JD") as op:
        await op.press_at("S1", "enter")
        await op.press_at("Enter opens the rig", "enter")
        await op.press_at("PAUSED", "enter")
        await op.press_at("Any neck pain", "escape")
        yield op


async def test_a_paused_run_waits_for_the_safety_questions(database):
    async with question_dismissed(database) as op:
        await op.press_at("until the safety questions are answered", "enter")
        await op.press_at("Any neck pain", "y")
        await op.press_at("Any tinnitus", "n")
        await op.press_at("S1 is not eligible today", "enter")
        await op.press_at("Not eligible today: history of neck pain", "enter")
        await op.press_at("Any neck pain", "n")
        await op.press_at("Any tinnitus", "n")
        await op.sees("The answers are saved")
        assert (op.status.sounding, op.status.run.accepted) == (False, 20)
        await op.press_at("PAUSED", "enter")
        await op.sees("Enter goes to QC")


async def test_a_refusal_is_not_replaced_by_advice_that_was_due_before_it(database, monkeypatch):
    monkeypatch.setattr("otolab.tui.screens.recording.TICK_S", 600)
    async with question_dismissed(database) as op:
        await op.sees("Nothing may sound")
        op.app.page._tick()
        assert "Nothing may sound" in op.app.page.said


async def test_the_next_test_asks_before_set_up(database):
    interrupted_visit(database, None)
    days_pass(database)
    async with operating(database, operator="JD") as op:
        await op.press_at("visit is not finished", "enter")
        await op.press_at("with rests", "enter")
        await op.press_at("Any neck pain", "n")
        await op.press_at("Any tinnitus", "y")
        await op.choose("Override")
        await op.sees("Reason for the override")
        await op.type("the doctor agrees")
        await op.sees("Placement", "session 2")
        db = op.app.db
        screening = db.people.screening_by_id(db.sessions.get(2).screening_id)
        assert (screening.operator, screening.override) == ("JD", "the doctor agrees")
