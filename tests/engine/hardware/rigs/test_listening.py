"""Rigs that only listen, on stand-ins for ActiView and Curry, and on a server of other authors."""

import importlib.util
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from otolab.engine.acquisition import commands as c
from otolab.engine.hardware.rigs.config import load_rig
from otolab.engine.sessions.stored import load_session
from otolab.storage.db import Database
from otolab.storage.errors import FaultError
from otolab.storage.sweep import ACCEPTED
from tests.commands import otolab
from tests.lab.amplifiers import N1_MS, P1_MS, PEAK_UV, ActiView, Curry, message
from tests.lab.booth import add_booth
from tests.lab.namespace import in_namespace
from tests.lab.room import end, enrol
from tests.lab.sessions import session, step_for, step_until
from tests.needs import need
from tests.tui.driving import begin_session, operating, start_sounding

pytestmark = pytest.mark.realtime
wires = pytest.mark.parametrize("wire", [ActiView, Curry])

# The causal high-pass is off, since it moves every peak 0.3 ms from where it was planted.
RUN = {"levels_db": [40], "rest_s": 0, "highpass_hz": 0, "sweeps": 100}
SETS = ["--set=levels_db=40", "--set=rest_s=0", "--set=highpass_hz=0", "--set=sweeps=100"]


def check_measures(measures):
    found = measures["p1_ms"], measures["n1_ms"], measures["published"]["amplitude_uv"]
    print("p1 {:.2f} ms, n1 {:.2f} ms, {:.0f} µV".format(*found))
    assert found[:2] == pytest.approx((P1_MS, N1_MS), abs=0.5)
    assert found[2] == pytest.approx(2 * PEAK_UV, rel=0.1)


def doctor(rig, database):
    found = otolab("doctor", "--rig", rig, "--db", database, "--json")
    return found.code, {check["name"]: check for check in found.json["checks"]}


def stored(database):
    """The counter's channel, the gaps and the sweeps."""
    with Database(database) as db:
        stream = db.samples.stream(1)
        count = np.hstack(list(db.samples.pieces(stream)))[stream.channels.index("Count")]
        return count, [one for one in db.runs.events(1) if one.kind == "gap"], db.runs.sweeps(1)


def step_to_fault(controller):
    give_up_s = time.monotonic() + 20
    while controller.runner.rig:
        assert time.monotonic() < give_up_s
        controller.step()
    return controller.runner.message


@wires
def test_record_finds_the_planted_response_with_no_terminal_or_calibration(wire, database):
    with wire() as amplifier:
        amplifier.splits = True
        who = "--participant", enrol(database), "--operator", "AB", "--db", database
        rig = amplifier.rig(database.parent)
        done = otolab("record", "--protocol", "cvemp", "--rig", rig, *who, *SETS, "--json")
    assert done.code == 0, done.err
    (run,) = done.json["runs"]
    assert (run["verdict"], run["level_db"], done.json["simulated"]) == ("present", 40, False)
    with Database(database) as db:
        check_measures(load_session(db, 1).runs[0].result.measures)
    assert "cannot stop it, and its dose is unknown" in done.err
    assert "Set the stimulator to 40 dB dial, right" in done.err
    assert set(amplifier.requests) <= {1, 3, 6, 8, 9}  # never a command to record


@wires
async def test_the_interface_finds_it_and_claims_no_dose_or_stop(wire, database):
    with wire() as amplifier:
        enrol(database)
        rig = str(amplifier.rig(database.parent))
        async with operating(database, rig=rig, operator="AB", settings=RUN) as operator:
            await begin_session(operator)
            await start_sounding(operator)
            await operator.sees("Dose unknown", "cannot stop the stimulator", "RECORDING")
            assert otolab("status", "--db", database, "--json").json["dose"] is None
            await operator.until(lambda: operator.status.runs_done)
            assert "stop the stimulator too" in otolab("stop", "--db", database).out
    with Database(database) as db:
        check_measures(load_session(db, 1).runs[0].result.measures)


def test_currys_events_serve_where_it_has_no_trigger_channel(database):
    with Curry() as amplifier:
        amplifier.by_events = True
        with session(database, amplifier.rig(database.parent), **RUN) as controller:
            assert "latency_unverified" in controller.progress.warnings
            controller.handle(c.Start())
            step_until(controller, lambda: controller.progress.runs_done)
    with Database(database) as db:
        check_measures(load_session(db, 1).runs[0].result.measures)


def test_sweeps_do_not_count_while_the_muscle_is_slack(database):
    with Curry() as amplifier:
        amplifier.tense = False
        with session(database, amplifier.rig(database.parent), **RUN) as controller:
            controller.handle(c.Start())
            sweeper = controller.runner.run.sweeper
            step_until(controller, lambda: sweeper.rejected["below_gate"] > 10, 20)
            assert sweeper.accepted == 0
            amplifier.tense = True
            step_until(controller, lambda: sweeper.accepted > 5, 20)
    add_booth()
    later = "--protocol=cvemp", "--rig=booth", "--participant=P01", "--db", database, "--json"
    assert "dose_partial" in [one["code"] for one in otolab("plan", *later).json["warnings"]]


@wires
def test_a_stall_loses_nothing_and_a_loss_and_a_restart_are_gaps(wire, database):
    with (
        wire(rate_hz=3000) as amplifier,
        session(database, amplifier.rig(database.parent), **RUN) as controller,
    ):
        runner = controller.runner
        controller.handle(c.Start())
        step_for(controller, 1)
        amplifier.stall(0.8)
        step_for(controller, 2.5)
        after_stall = runner.recorder.position
        amplifier.lose(0.5)
        step_for(controller, 2.5)
        amplifier.restart()
        assert "closed the connection" in step_to_fault(controller)
        before_restart = runner.recorder.position
        controller.handle(c.Start())
        step_until(controller, lambda: controller.progress.runs_done)
    count, gaps, sweeps = stored(database)
    assert (np.diff(count[:after_stall]) == 1).all()
    lost, restart = gaps
    assert restart.sample == before_restart
    in_gaps = np.zeros(len(count), bool)
    for gap in gaps:
        in_gaps[gap.sample : gap.sample + gap.duration_samples] = True
    assert (np.isnan(count) == in_gaps).all()
    steps = np.diff(count)
    assert (steps[np.isfinite(steps)] == 1).all()
    # Curry numbers its samples. ActiView's gap is timed by the clock.
    skipped = count[lost.sample + lost.duration_samples] - count[lost.sample - 1] - 1
    assert skipped == pytest.approx(lost.duration_samples, abs=0 if wire is Curry else 300)
    assert skipped >= 0.4 * 3000
    accepted = [sweep.sample for sweep in sweeps if sweep.status == ACCEPTED]
    assert len(accepted) == 100
    assert np.isin(count[accepted] % 30_000, amplifier.taps).all()
    assert not any(in_gaps[at - 120 : at + 360].any() for at in accepted)


@wires
def test_noise_on_the_trigger_stops_the_run_unless_the_mask_leaves_its_line_out(wire, database):
    with wire() as amplifier:
        with session(database, amplifier.rig(database.parent), **RUN) as controller:
            controller.handle(c.Start())
            step_until(controller, lambda: controller.runner.run.sweeper.accepted > 5)
            amplifier.noisy_trigger = True
            assert "Check the trigger cable" in step_to_fault(controller)
        _, checks = doctor(amplifier.rig(database.parent, trigger_mask=4), database)
    assert checks["trigger"]["state"] == "ok"
    assert checks["trigger"]["figures"]["per_s"] == pytest.approx(11.3, abs=0.1)
    assert checks["stream"]["figures"]["block_ms"] == pytest.approx(wire.block_s * 1000, abs=1)


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"channel_count": 3}, "not a status word"),
        ({"channel_count": 5}, "not a status word"),
        ({"channel_count": 9}, "Correct rate_hz or channel_count"),
        ({"rate_hz": 4096}, "Correct rate_hz or channel_count"),
        ({"unit": "1e-6uV"}, "which no electrode gives"),
    ],
)
def test_doctor_names_a_wrong_channel_count_rate_or_unit(wrong, said, database):
    with ActiView() as amplifier:
        code, checks = doctor(amplifier.rig(database.parent, **wrong), database)
    assert code == 1
    assert said in next(one["text"] for one in checks.values() if one["state"] == "fault")


def test_one_electrode_alone_and_a_low_battery_are_warned_of(database):
    with ActiView() as amplifier:
        amplifier.status |= 1 << 22
        rig = amplifier.rig(database.parent, channels=[{"name": "EMG", "input": 1}])
        with session(database, rig, **RUN) as controller:
            assert {"unreferenced", "low_battery"} <= set(controller.progress.warnings)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (message(b"DATA", 2, 1, size=2**31), "too large"),
        (message(b"DATA", 2, 1, bytes(4 * 7)), "do not fit its 5 channels"),
        (message(b"DATA", 2, 2, bytes(9)), "compressed"),
        (message(b"DATA", 2, 1, bytes(4 * 5), first=7), "count of samples anew"),
        (bytes.fromhex("4354524c00010002") + bytes(12), "was stopped"),
        (b"x", "not a message"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_curry_should_not_send_pauses_the_run(data, said, database):
    with Curry() as amplifier, session(database, amplifier.rig(database.parent)) as controller:
        controller.handle(c.Start())
        amplifier.send(data)
        assert said in step_to_fault(controller)
        assert controller.status().phase == "paused"


def test_an_amplifier_that_is_not_started_or_not_there_is_named(database):
    with Curry() as amplifier:
        amplifier.started = False
        rig = amplifier.rig(database.parent)
        with pytest.raises(FaultError, match="is not started"), session(database, rig):
            pass
    assert "does not answer" in doctor(rig, database)[1]["device"]["text"]


@wires
def test_a_capture_holds_the_bytes_even_if_the_rig_file_is_wrong(wire, tmp_path):
    path = tmp_path / "wire.bin"
    with wire() as amplifier:
        rig = amplifier.rig(tmp_path, channels=["no such"])
        asked = "doctor", "--rig", rig, "--capture", path, "--seconds", 1
        assert otolab(*asked).code == 0
    block = round(wire.block_s * amplifier.rate_hz)
    blocks = [
        amplifier.encode(at * block, *amplifier.samples(at * block, block)) for at in range(40)
    ]
    assert sum(one in path.read_bytes() for one in blocks) > 5
    assert "there already" in otolab(*asked).err


def test_every_example_makes_a_rig_and_keeps_its_comments():
    names = otolab("rigs", "example", "--json").json
    assert len(names) >= 7
    for name, text in names.items():
        added = otolab("rigs", "add", name, "--example", name, "--mains", 60, "--json")
        assert otolab("rigs", "example", name).out == text
        written = Path(added.json["path"]).read_text(encoding="utf-8")
        assert written == text.replace("mains_hz = 50", "mains_hz = 60.0")
        assert load_rig(name).listens == name.endswith("-listen")


@in_namespace
def test_the_server_of_biosemi_realtime_is_read(request, tmp_path):
    """It sends 12 ms of 1 kHz, 4 µV high, in noise, every 781 samples. It runs 13% slow."""
    need(importlib.util.find_spec("biosemi"), "pip install --no-deps biosemi-realtime")
    command = [sys.executable, "-m", "biosemi.test_server.test_server"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE)
    database, rig = tmp_path / "lab.db", tmp_path / "rig.toml"
    rig.write_text(
        'kind = "biosemi"\nmains_hz = 50\nlisten_only = true\nchannel_count = 8\nrate_hz = 16384\n'
        'channels = [{ name = "EMG", input = 1 }]'
    )
    settings = RUN | {"gate_uv": 0, "rate_hz": 16_384, "sweeps": 300}
    try:
        assert any(b"starting on 8888" in line for line in server.stdout)
        with session(database, rig, **settings) as controller:
            assert "odd_rate" in controller.progress.warnings
            controller.handle(c.Start())
            sweeper = controller.runner.run.sweeper
            step_until(controller, lambda: controller.progress.runs_done)
    finally:
        end(server)
        server.stdout.close()
    sweeps = sweeper.sweeps()
    assert np.median(np.diff(sweeps.onsets)) == 781
    burst_uv = sweeps.uv.mean(axis=0)[sweeper.before :][:196]
    found = 2 * np.mean(burst_uv * np.exp(-2j * np.pi * 1000 * np.arange(196) / 16_384)) * 1j
    late_us = -np.angle(found) / (2 * np.pi) * 1000
    print(f"{abs(found):.2f} µV, {late_us:.0f} µs late")
    assert abs(found) == pytest.approx(4, abs=1.2)  # its standard error is 0.37
    assert abs(late_us) < 61  # a sample
