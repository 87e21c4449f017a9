"""What the engine tells the operator and the participant during a run."""

import pytest

from otolab.engine.acquisition import commands as c
from otolab.engine.acquisition.messages import ChannelCheck, Phase, Role
from otolab.engine.acquisition.watch import SignalWatch, without_faint_hum
from otolab.engine.catalog.protocols import load_protocol
from otolab.engine.contracts.channels import derivation
from otolab.engine.dsp.quality import channel_quality
from otolab.engine.sessions.checklist import doubts
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from otolab.storage.errors import Notice
from tests.live_advice import first_said_s
from tests.sessions import controller_with, finish_run, opening, step_to_sweeps, step_until, until
from tests.speech_eeg import SMALL


@pytest.mark.trial
async def test_an_electrode_that_comes_loose_in_a_run_is_said_then_and_at_the_close(
    connect, database
):
    operator = await connect(Role.OPERATOR)
    await operator.send(opening(database, "click-abr", sweeps=50_000))
    operator.heartbeat()
    await operator.send(c.Start())
    await until(lambda: operator.status.run.accepted > 20, operator)
    assert operator.status.alerts == ()
    await operator.send(c.SetFaults(("loose_electrode",)))
    await until(lambda: "mains" in [alert.code for alert in operator.status.alerts], operator)
    await operator.send(c.EndRun())
    assert operator.status.alerts == ()
    with Database(database) as db:
        found = doubts(db, load_session(db, 1))
    (line,) = [doubt for doubt in found if doubt.text.startswith("During run 1: 50 Hz mains")]
    assert line.repeat_run_id == 1


def test_one_jolt_is_no_alert_and_a_mended_fault_is_none_any_more():
    watch, loose = SignalWatch(), (Notice("loose_electrode", "Loose."),)
    said = []
    for warnings in [loose, loose, (), (), (), loose, loose, loose, (), ()]:
        watch.check([ChannelCheck("Cz", 9, ()), ChannelCheck("Fz", 9, warnings)], 0, 0)
        said.append([alert.text for alert in watch.alerts])
    assert said == [[]] * 7 + [["Fz: Loose."]] * 2 + [[]]


@pytest.mark.parametrize(
    ("fault", "from_s", "code"),
    [
        ("swapped_leads", 0, "inverted"),
        ("swapped_leads", 15, "changed"),
        ("off_head", 0, "transducer"),
        ("off_head", 15, "changed"),
    ],
)
def test_a_lead_or_a_vibrator_is_named_while_the_run_goes_on(database, fault, from_s, code):
    assert first_said_s(database, "cvemp", fault, from_s, for_s=15, until=[code])[code] > 0


def test_hum_beside_a_resting_muscle_is_named_only_if_it_would_matter():
    def named(protocol, **rms_uv):
        checks = [ChannelCheck(name, uv, (Notice("mains", "Hum."),)) for name, uv in rms_uv.items()]
        return [
            one.name for one in without_faint_hum(checks, load_protocol(protocol)) if one.warnings
        ]

    assert named("vemp-combined", SCM_R=5, SCM_L=40, EYE_R=0.6, EYE_L=5) == ["SCM_L", "EYE_L"]
    assert named("click-abr", Cz=5) == ["Cz"]


def test_a_rise_in_rejections_is_said_within_seconds():
    watch = SignalWatch()
    told = [watch.check([], 20 * second, second) for second in range(20)]
    told += [watch.check([], 380 + 10 * second, 19 + 11 * second) for second in range(1, 9)]
    assert [second for second, new in enumerate(told) if new] == [23]


@pytest.mark.parametrize(
    "name", ["cvemp", "cvemp-air", "ovemp", "amcvemp", "click-abr", "speech-abr"]
)
def test_a_normal_run_raises_no_alert(database, name):
    with controller_with(database, opening(database, name)) as controller:
        controller.handle(c.Start())
        run, recorder, watch = controller.runner.run, controller.runner.recorder, SignalWatch()
        source, rate_hz = derivation(recorder.stream.channels, run.protocol), run.protocol.rate_hz
        for second in range(1, 18):
            step_until(controller, lambda: recorder.position >= second * rate_hz)  # noqa: B023
            checks = channel_quality(source.of(recorder.recent()()), rate_hz, source.names, 50)
            assert watch.check(checks, run.sweeper.accepted, run.sweeper.rejected["artefact"]) == []
        assert run.sweeper.accepted > 5


async def test_a_task_pauses_without_the_participants_display(connect, database):
    operator = await connect(Role.OPERATOR)
    await operator.send(opening(database, "speech-eeg", **SMALL))
    operator.heartbeat()
    await operator.send(c.Start())
    await until(lambda: operator.status.phase is Phase.PAUSED, operator)
    assert "otolab monitor" in operator.status.message
    assert operator.status.run.accepted == 0
    display = await connect(Role.DISPLAY)
    await operator.send(c.Start())
    samples = operator.status.samples
    await until(lambda: operator.status.samples > samples + 300, operator)
    assert operator.status.sounding
    await display.close()
    await until(lambda: operator.status.phase is Phase.PAUSED, operator)


def test_the_display_says_which_way_to_turn_and_counts_down(database):
    settings = {"turn_head": True, "levels_db": "118", "threshold_search": False, "sweeps": 51}
    with controller_with(database, opening(database, "cvemp-air", **settings)) as controller:
        runner = controller.runner
        controller.handle(c.Start())
        assert (runner.display.turn, runner.display.seconds_left) == ("left", 10)
        step_to_sweeps(controller, 26)
        assert runner.display.seconds_left == 5
        finish_run(controller)
        controller.step()
        resting = runner.display
        assert (resting.words, resting.turn, resting.seconds_left) == ("Relax", "right", 30)
