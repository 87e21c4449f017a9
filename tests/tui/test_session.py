"""Whole sessions by keyboard at 80x24, against the real engine."""

import datetime

import pytest

from otolab.engine.acquisition.messages import Phase
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from otolab.storage.db.verify import verify
from otolab.storage.records import Eligibility, RunState
from otolab.storage.sweep import ACCEPTED
from tests.tui.driving import begin_session, enrol, operating

SHORT = {"levels_db": "40", "sweeps": 300, "rest_s": 0, "aim_for_runs": 1}


async def enrol_by_hand(op):
    await op.press("n")
    await op.sees("A study code, never a name")
    await op.type("S007", "25/03/1999", "f", "r", "control", "", "site=York", "likes tea")
    await op.type("v2", "", "", "", "JD", "")
    await op.sees("Otoscopy clear")


async def fail_screening_and_override(op):
    await op.type("y", "y", "-10", "5", "0,8", "0.9", "1.1", "1.2")
    await op.press(*"10f", *"10", "enter", *"10", "enter", *"10", "enter", *"35f", "pagedown")
    await op.sees("Not eligible", "left hearing is over 20 dB HL: 35 at 2000 Hz")
    await op.press("a")
    await op.type("y", "", "2", "2", "0", "", "", "18", "2", "")
    await op.sees("S007: not eligible for cvemp")
    await op.press("3", "enter")
    await op.sees("Type an answer")
    await op.type("only the right ear is tested")
    await op.sees("with rests")
    await op.press("enter")
    await op.sees("Placement", "Side right")


@pytest.mark.trial
async def test_from_a_new_participant_to_the_closing_checklist(database, fast_rig, tmp_path):
    async with operating(database, rig=fast_rig, settings=SHORT) as op:
        await enrol_by_hand(op)
        await fail_screening_and_override(op)

        await op.type("1.5", "2", "2,5", "")
        await op.sees("EMG, live", "No fault found")
        await op.press("enter")
        await op.sees("Read aloud")
        await op.press("enter")
        for label in ("practice", "comfort"):
            await op.sees(f"Enter starts {label}")
            await op.press("enter")

        await op.sees("Enter starts 40 dB")
        await op.press("enter")
        await op.until(lambda: op.status.run and op.status.run.accepted > 0)
        await op.press("space")
        await op.sees("PAUSED", "Enter goes on at the next sweep")
        assert not op.status.sounding
        await op.press("n")
        await op.type("door slammed")
        await op.press("enter")
        await op.until(lambda: op.status.runs_done == 3 and op.status.phase is Phase.READY)
        await op.sees("✓ present", "Keep the electrodes on" if not op.status.advice else "advice")

        await op.press("c")
        await op.sees("Summary")
        await op.press("down", "m", "right", "right", "right")
        await op.sees("p1 is at")
        await op.press("enter")
        await op.sees("Why is the marker moved?")
        await op.type("the first peak is a ripple")
        await op.sees("Moved by JD", "Automatic: p1")

        await op.press("r", "1")
        await op.sees("Enter starts 40 dB")
        await op.press("enter")
        await op.until(lambda: op.status.runs_done == 4 and op.status.phase is Phase.READY)
        await op.press("f")
        await op.sees("Before the electrodes come off")
        await op.press("ctrl+s")
        await op.sees("Ask about dizziness first")
        await op.type("n", "n", "y", "n", "a little stiff", "")
        await op.sees("The session is closed")
        await op.press("y")
        await op.sees("into which folder?")
        await op.type(str(tmp_path / "reports"))
        await op.sees("Sessions", "Wrote", "closed sim.")

    with Database(database) as db:
        stored = load_session(db, 1)
        who, screening, session = stored.participant, stored.screening, stored.session
        assert (who.code, who.birth_date) == ("S007", datetime.date(1999, 3, 25))
        assert (who.sex, who.handedness, who.group) == ("F", "right", "control")
        assert (who.variables, who.notes) == ({"site": "York"}, "likes tea")
        assert db.people.consent("S007").form_version == "v2"

        assert screening.outcome is Eligibility.NOT_ELIGIBLE
        assert (screening.override, screening.operator) == ("only the right ear is tested", "JD")
        found = screening.findings
        assert found.left.air_db_hl == {250: 10, 500: 10, 1000: 10, 2000: 35, 4000: 35, 8000: 35}
        assert (found.right.pressure_dapa, found.right.admittance_ml) == (-10, 0.8)
        assert (found.ssi_total, found.handedness_quotient) == (4, 80)

        assert (session.operator, session.simulated) == ("JD", True)
        assert session.setup["impedances_kohm"] == {"active": 1.5, "reference": 2, "ground": 2.5}
        assert session.checklist == {"symptoms": ["neck pain"], "notes": "a little stiff"}
        assert session.closed_at

        assert [r.condition.label for r in stored.runs] == ["practice", "comfort", "40 dB", "40 dB"]
        first, again = stored.runs[2:]
        for run in (first, again):
            assert (run.run.state, run.verdict, run.counts) == (RunState.COMPLETE, "present", True)
            assert sum(sweep.status == ACCEPTED for sweep in db.runs.sweeps(run.run.id)) == 300
        events = [(event.kind, event.text) for event in db.runs.events(1, first.run.id)]
        assert {"pause", "resume"} <= {kind for kind, _ in events}
        assert ("note", "door slammed") in events

        (moved,) = first.corrections
        assert (moved.who, moved.why) == ("JD", "the first peak is a ripple")
        automatic_ms = first.automatic.markers["p1"]
        assert first.result.measures["p1_ms"] == pytest.approx(automatic_ms + 0.6, abs=0.11)
        assert verify(db).ok
    assert {path.suffix for path in (tmp_path / "reports").iterdir()} == {".html", ".pdf"}


@pytest.mark.trial
async def test_changing_the_plan_and_recording_again_from_the_checklist(database, fast_rig):
    enrol(database)
    settings = {**SHORT, "levels_db": "40,38", "sweeps": 40}
    async with operating(database, rig=fast_rig, settings=settings, operator="JD") as op:
        await begin_session(op)
        for label in ("practice", "comfort"):
            await op.sees(f"Enter starts {label}")
            await op.press("s")
        await op.sees("Enter starts 40 dB", "dose under 1%")

        await op.press("u")
        await op.sees("Placement", "Side right")
        await op.press("escape")
        await op.sees("Enter starts 40 dB")
        await op.press("c", "pagedown", "escape")  # QC with no run to list
        await op.sees("Enter starts 40 dB")

        await op.press("a")
        await op.type("55")
        await op.sees("Add a run", "✗", "cap")
        await op.type("39")
        await op.sees("Enter starts 39 dB")
        await op.press("t")
        await op.choose("loose electrode")
        await op.sees("mains hum", "d reads all")
        await op.press("d")
        await op.sees("Simulated fault:")
        await op.press("escape")
        await op.sees("Enter starts 39 dB")
        await op.press("t")
        await op.choose("loose electrode")
        await op.until(lambda: not op.status.faults)
        await op.press("enter")
        await op.sees("Enter starts 40 dB")
        await op.press("s", "y")
        await op.sees("Enter starts 38 dB")
        await op.press("2")
        await op.sees("Logged nausea")

        await op.press("f")
        await op.sees("(40 dB) was not tested", "Not recorded yet: 38 dB", "reported nausea")
        await op.press("r")
        await op.sees("Record which?")
        await op.press("end", "up", "enter")
        await op.sees("Record it again")
        await op.press("1")
        await op.sees("Enter starts 40 dB")

    with Database(database) as db:
        stored = load_session(db, 1)
        assert [(r.condition.label, r.run.state) for r in stored.runs[2:]] == [
            ("39 dB", RunState.COMPLETE),
            ("40 dB", RunState.SKIPPED),
        ]
        assert [planned["label"] for planned in stored.session.plan] == ["40 dB", "38 dB"]
        assert stored.session.closed_at is None
