"""Whole visits by keyboard at 80x24: their key presses, plans, and going on after a mishap."""

import re
import shlex

import pytest

from otolab.engine.catalog.methods import method_named, simulation_for
from otolab.engine.catalog.protocols import load_protocol, protocol_files
from otolab.engine.catalog.saving import save_protocol
from otolab.engine.contracts.factors import session_plan
from otolab.engine.figures.spec import Table
from otolab.engine.sessions.visits import load_visit
from otolab.engine.simulated import demo
from otolab.storage.db import Database
from otolab.storage.errors import FieldError, InputError
from otolab.storage.paths import config_folder
from otolab.tui import plan_edits
from otolab.tui.remembered import remember
from otolab.tui.screens.review import table_pages
from tests.commands import otolab
from tests.needs import ROOT
from tests.sessions import kill_engine
from tests.tui.driving import begin_session, enrol, operating, start_sounding

TWO_TESTS = """
title = "Two short tests"
[[tests]]
protocol = "cvemp"
levels_db = [40]
sweeps = 40
rest_s = 0
aim_for_runs = 0
[[tests]]
protocol = "cvemp"
levels_db = [38]
sweeps = 400
rest_s = 0
aim_for_runs = 0
"""


class Counted:
    """Counts every key but those of typed text."""

    def __init__(self, op):
        self.op, self.presses = op, 0

    async def do(self, *steps, sees):
        for step in steps:
            if isinstance(step, tuple):
                await self.op.press(*step[0])
            else:
                self.presses += 1
                await self.op.press(step)
        await self.op.sees(sees)

    async def from_screening_to_both_verdicts(self):
        await self.do("a", sees="with rests")
        await self.do("enter", sees="Rig fast")
        await self.do(("1",), "enter", ("2",), "enter", ("1",), "pagedown", sees="EMG, live")
        await self.do("enter", sees="Read aloud")
        for label in ("practice", "comfort", "118 dB right", "118 dB left"):
            await self.do("enter", sees=f"Enter starts {label}")
        await self.do("enter", sees="Keep the electrodes on")
        assert re.search(r"118 dB (R|right) +✓", self.op.text)
        assert re.search(r"118 dB (L|left) +✓", self.op.text)


@pytest.mark.trial
async def test_a_new_participants_bedside_verdicts_take_at_most_25_presses(database, fast_rig):
    enrol(database, "SOMEONE-ELSE")
    async with operating(database, rig=fast_rig) as op:
        keys = Counted(op)
        await keys.do("n", "n", sees="A study code")
        await keys.do(("B7",), "enter", ("1990-02-03",), "enter", "f", "pagedown", sees="version")
        await keys.do(("v1",), "pagedown", "b", "enter", ("JD",), sees="A quick cVEMP")
        await keys.do("ctrl+s", sees="Safety questions")
        await keys.from_screening_to_both_verdicts()
        assert keys.presses <= 25
        print(keys.presses, "presses")
        findings = op.app.db.people.screening("B7").findings
        assert findings.history == {"neck": False, "tinnitus": False, "ear": False}


@pytest.mark.trial
async def test_a_returning_participants_take_at_most_15(database, fast_rig):
    for code in ("B6", "B7", "B8"):
        enrol(database, code, group=None)
    with Database(database, write=True) as db:
        remember(db, "initials", "JD")
        remember(db, "protocol", "battery bedside")
        db.sql.rows("UPDATE screenings SET at = '2020-01-01T10:00:00+00:00'")
    async with operating(database, rig=fast_rig) as op:
        keys = Counted(op)
        await keys.do("n", "/", ("B7",), "enter", sees="A quick cVEMP")
        await keys.do("ctrl+s", sees="Neck pain or surgery ( ) yes ( ) no")  # asked again
        await keys.from_screening_to_both_verdicts()
        assert keys.presses <= 15
        print(keys.presses, "presses")


@pytest.mark.trial
async def test_a_visit_goes_on_after_a_lost_link_and_a_killed_engine(database, tmp_path):
    (config_folder() / "batteries").mkdir(parents=True)
    (config_folder() / "batteries" / "two.toml").write_text(TWO_TESTS)
    rig = tmp_path / "rig.toml"
    rig.write_text('kind = "simulator"\nspeed = 10\n')
    options = {"rig": str(rig), "operator": "JD"}
    enrol(database)
    with Database(database, write=True) as db:
        remember(db, "protocol", "battery two")

    async with operating(database, **options) as op:
        await begin_session(op)
        await start_sounding(op)
        await op.sees("Enter goes to QC")
        await op.press("enter")
        await op.sees("Enter goes on to the next test")
        await op.press("enter")
        await op.sees("✓ cvemp · cvemp", "38 dB right 38")

    async with operating(database, **options) as op:  # the link was lost between the tests
        await op.sees("visit open", "P01's visit is not finished")
        await op.press("enter")
        await op.sees("38 dB right 38")
        await op.press("enter")
        await op.sees("active 1 Stays as it is", "Rig rig")
        kill_engine(database)  # before the second test's first run
        await op.sees("Press o to open the rig again")
        await op.press("ctrl+s")
        await op.sees("Enter starts")
        await start_sounding(op)

    kill_engine(database)  # both at once, within the second test
    async with operating(database, **options) as op:
        await op.press("enter")
        await op.sees("Enter opens the rig")
        await op.press("enter")
        await op.sees("PAUSED")
        await op.press("enter")
        await op.sees("Enter goes to QC")
        await op.press("f")
        await op.sees("2 tests, 2 runs")
        await op.press("a", "enter")
        await op.sees("The visit is closed")
        await op.press("y")
        await op.sees("into which folder?")
        await op.type(str(tmp_path / "reports"))
        await op.sees("Wrote")

        db = op.app.db
        (visit,) = db.visits.of_participant("P01")
        sessions = load_visit(db, visit.id).sessions
        assert [[run.result.sweeps_accepted for run in s.counted] for s in sessions] == [
            [40],
            [400],
        ]
        assert len({stored.session.screening_id for stored in sessions}) == 1
        assert (visit.plan, visit.checklist["symptoms"]) == ((), [])
        assert visit.closed_at
    assert len(list((tmp_path / "reports").glob("*.pdf"))) == 1


@pytest.mark.trial
async def test_a_left_ear_abr_is_planned_kept_and_opened(database, fast_rig):
    enrol(database)
    with Database(database, write=True) as db:
        remember(db, "protocol", "click-abr")
    async with operating(database, rig=fast_rig, operator="JD") as op:
        await op.press("n", "down", "enter")
        await op.sees("go through the protocols")
        await op.press("ctrl+s")
        await op.sees("Save and go on")
        await op.press("enter")
        await op.sees("with rests")
        await op.press("up", "up", "up", "l", "down", *"500")
        await op.sees("✗ Levels: '500' is not a number from")
        await op.press("ctrl+s")
        await op.until(lambda: "500" in op.app.page.said)
        await op.press("ctrl+u", *"70,50", "enter", *"300", "enter")
        await op.sees("50 dB left 50 300")
        await op.press("s")
        await op.type("cvemp")
        await op.sees("There is a protocol cvemp already")
        await op.press("ctrl+u")
        await op.type("left-abr")
        await op.sees("Wrote")
        await op.press("enter")
        await op.sees("Side left")
        tests = [
            (run.side, run.level_db, run.sweeps) for run in op.status.plan if run.kind == "test"
        ]
        assert tests == [("left", 70, 300), ("left", 50, 300)]
    kept = load_protocol("left-abr")
    assert (kept.side, kept.levels_db, kept.sweeps) == ("left", (70, 50), 300)


@pytest.mark.trial
async def test_a_batterys_tests_are_told_apart_and_what_stays_is_not_placed_again(
    database, fast_rig
):
    enrol(database)
    with Database(database, write=True) as db:
        remember(db, "protocol", "battery dehiscence")
    settings = {"sweeps": 20, "threshold_search": False, "levels_db": "110", "rest_s": 0}
    async with operating(database, rig=fast_rig, operator="JD", settings=settings) as op:
        await begin_session(op)
        await start_sounding(op)
        await op.sees("Enter starts 110 dB left")
        await op.press("f")
        await op.sees("Tests not done: cvemp-air 2000 Hz, ovemp-air 500 Hz, ovemp-air 4000 Hz")
        await op.press("escape", "enter")
        await op.sees("Go on to the next test all the same?")
        await op.press("y")
        await op.sees("✓ cvemp-air 500 Hz · cvemp-air 2000 Hz", "ovemp-air 4000 Hz", "with rests")
        await op.press("enter")
        await op.sees("active PLACE NOW", "reference 1 Stays as it is")


def test_a_page_of_a_long_table_does_not_part_a_response_from_its_figures():
    names = ("a", " 1", " 2", "b", " 1", " 2", "c", *[" n"] * 4)
    pages = table_pages(Table("T", ("",), tuple((name,) for name in names)), 4)
    assert ["".join(row[0] for row in page.rows) for page in pages] == [
        "a 1 2",
        "b 1 2",
        "c n n n",
        " n",
    ]


async def test_an_added_test_that_needs_more_screening_asks_for_it(database, fast_rig):
    async with operating(database, rig=fast_rig, operator="JD") as op:
        await op.press("n")
        await op.sees("A study code")
        await op.type("B7", "1990-02-03")
        await op.press("pagedown", "1", "pagedown", "b", "ctrl+s")
        await op.sees("Safety questions")
        await op.press("a")
        await op.sees("with rests")
        await op.press("+")
        await op.sees("Add which test")
        await op.press("1")
        await op.sees("cvemp-air · cvemp", "All tests left")
        await op.press("o")
        await op.sees("cvemp · cvemp-air", "with rests")
        await op.press("enter")
        await op.sees("Otoscopy clear")
        assert op.app.db.sessions.ids() == []


@pytest.mark.parametrize("name", protocol_files())
def test_every_protocol_takes_the_plans_edits_and_can_be_kept(name):
    protocol = load_protocol(name)
    level_db = min(plan_edits.levels_of(protocol), default=protocol.max_level_db) - 1
    edits = {"ear": "left", "levels": f"{level_db}", "sweeps": "40"}
    if plan_edits.frequencies_of(protocol):
        edits["frequencies"] = "600; 700"
    changed = plan_edits.edited(protocol, edits)
    plan = session_plan(method_named(changed.method), changed, 1)
    runs = [changed.for_run(one.settings)[0] for one in plan if one.kind == "test"]
    assert {run.side for run in runs} == {"left"}
    assert {run.frequency_hz for run in runs} == ({600, 700} if "frequencies" in edits else {None})
    assert plan_edits.levels_of(changed) == (level_db,)

    save_protocol(changed, "ours")
    assert load_protocol("ours").with_settings({"name": name, "title": changed.title}) == changed
    with pytest.raises(FieldError, match="not a number from"):
        plan_edits.edited(protocol, {"levels": str(protocol.max_level_db + 1)})
    with pytest.raises(InputError, match="small letters"):
        save_protocol(changed, "../elsewhere")


@pytest.mark.trial
async def test_a_practice_case_is_hidden_until_it_is_answered(database, monkeypatch):
    monkeypatch.setattr("random.choice", lambda _: "slack_muscle")
    enrol(database)
    async with operating(database, operator="JD") as op:
        await begin_session(op)
        await op.press("t")
        await op.sees("A practice case")
        await op.press("enter")
        await op.sees("press t to answer")
        await op.press("enter")
        await op.sees("t takes your answer")
        assert op.status.faults == ("slack_muscle",)
        await op.press("d")
        await op.sees("Details")
        assert "slack" not in op.text
        await op.press("escape", "t")
        await op.sees("What is wrong?")
        await op.press("2")
        await op.sees("Not this time", "It was slack muscle", "With loose electrode you would see")
        assert op.status.faults == ()


@pytest.mark.parametrize(
    ("name", "offered", "not_offered"),
    [
        ("cvemp", {"off_head", "dehiscent_right"}, {"blink", "dehiscent_left"}),
        ("ovemp", {"blink", "dehiscent_left"}, {"post_auricular"}),
        ("vemp-combined", {"blink", "post_auricular", "dehiscent_left"}, {"off_head"}),
    ],
)
def test_a_practice_case_can_be_found_by_its_protocol(name, offered, not_offered):
    cases = set(simulation_for("vemp").practice_faults(load_protocol(name)))
    assert cases & (offered | not_offered) == offered


@pytest.mark.trial
async def test_the_first_visit_tutorial(tmp_path, database, fast_rig, monkeypatch):
    text = (ROOT / "docs" / "first-visit.md").read_text(encoding="utf-8")
    start, *commands = re.findall(r"^otolab (.+)", text, re.MULTILINE)
    assert start == "demo --db first.db"
    with Database(database, write=True) as db:
        demo.enrol(db)
    names = {"Enter": "enter", "PgDn": "pagedown", "Ctrl+S": "ctrl+s"}
    steps = re.findall(r"^\| .+ \| (.*`.+) \| (.+) \|$", text, re.MULTILINE)
    assert len(steps) > 10
    async with operating(database, rig=fast_rig, demo=True, operator="DEMO") as op:
        for keys, seen in steps:
            for typed, key in re.findall(r"(type )?`(.+?)`", keys):
                await op.press(*(key if typed else [names.get(key, key)]))
            await op.sees(seen)
    monkeypatch.chdir(tmp_path)
    for command in commands:
        outcome = otolab(*shlex.split(command.replace("first.db", str(database))))
        assert outcome.code == 0, outcome.err
    assert len(list((tmp_path / "reports").glob("*.pdf"))) == 1
