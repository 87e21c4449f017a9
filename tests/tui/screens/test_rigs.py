import datetime
import time

import pytest

from otolab.engine.hardware.equipment.rigfile import write_rig
from otolab.engine.hardware.rigs.amplifiers.liblsl import StreamListing
from otolab.engine.hardware.rigs.audio.devices import Device
from otolab.engine.hardware.rigs.config import load_rig, rig_folder
from tests.lab.amplifiers import ActiView
from tests.lab.room import Room
from tests.tui.driving import operating


async def test_a_faulty_rig_file_is_explained_and_its_text_stays_text(database):
    rig_folder().mkdir(parents=True)
    (rig_folder() / "odd.toml").write_text('kind = "soundcard"\n"[red]x" = 1\n')
    async with operating(database) as operator:
        await operator.press("r")
        await operator.sees("faulty", "there is no setting '[red]x'", "simulator")
        await operator.press("down", "c")
        await operator.sees("simulator makes no sound")
        await operator.press("enter")
        await operator.sees("Disk:", "Terminal: 80x24", "No fault found")


async def test_a_reading_far_from_the_last_needs_a_yes(database):
    last = {"amplitude": 0.01, "level_db": 70, "unit": "dB SPL", "meter": "M", "operator": "AB"}
    insert = {"right": 1, "max_peak_db": 130, "calibrations": [last | {"date": "2026-01-01"}]}
    settings = {"kind": "lsl", "stream": "S", "device": "D", "host_api": "ALSA", "mains_hz": 50}
    write_rig("booth", settings | {"insert": insert})
    async with operating(database, operator="AB") as operator:
        await operator.press("r")
        await operator.sees("Not checked today")
        await operator.press("c")
        await operator.sees("2 ml coupler")
        await operator.press("down", "down")
        await operator.type("50", "", "M 2", "", "")
        await operator.sees("20.0 dB under", "too loud")
        await operator.press("n")
        await operator.sees("Meter reads")
    assert len(load_rig("booth").insert.calibrations) == 1


async def test_an_amplifiers_stream_is_picked_from_those_found(database, monkeypatch):
    streams = [StreamListing(name, "", "", "", 68, hz) for name, hz in (("Keys", 0), ("Amp", 500))]
    monkeypatch.setattr(
        "otolab.engine.hardware.rigs.amplifiers.liblsl.list_streams", lambda: streams
    )
    card = Device("Card", "ALSA", 2, 2, 44_100)
    monkeypatch.setattr("otolab.engine.hardware.rigs.audio.devices.list_devices", lambda: [card])
    async with operating(database) as operator:
        await operator.press("r", "n", "2")
        await operator.sees("Which device")
        await operator.press("1")
        await operator.sees("1 Amp: 68 channels at 500 Hz")
        await operator.press("1")
        await operator.sees("Write the rig file")
        await operator.type("eeg", "6", "", "", "", "", "", "", "1", "2", "120")
        await operator.press("ctrl+s")
        await operator.sees("c calibrates it")
    rig = load_rig("eeg")
    assert (rig.stream, rig.device_rate_hz, rig.mains_hz, rig.insert.left) == ("Amp", 44_100, 60, 2)


@pytest.mark.realtime
async def test_a_rig_is_set_up_calibrated_and_checked_at_80x24(database, tmp_path):
    with Room(tmp_path) as room:
        async with operating(database, operator="AB") as operator:
            await operator.press("r")
            await operator.sees("n sets up a real rig")
            await operator.press("n", "1")
            await operator.sees("Which device", room.name)
            listed = [line for line in operator.text.splitlines() if "(JACK" in line]
            await operator.press(*next(line for line in listed if room.name in line).strip("│ ")[0])
            await operator.sees("Write the rig file")
            await operator.type("booth", "5", "1", "2000", "1", "1", "128", "", "", "", "1", "2")
            await operator.press("ctrl+s")
            await operator.sees("also drives a transducer")
            await operator.press("up", "up", "backspace", "2", "ctrl+s")
            await operator.sees("never", "c calibrates it")

            await operator.press("c")
            await operator.sees("artificial mastoid")
            await operator.press("enter", "enter")
            await operator.until(lambda: len(room.heard()) > 10)
            await operator.press("space")
            await operator.until(lambda: "SOUND ON" not in operator.text)
            stopped_s = time.monotonic()
            await operator.type("91,5")
            await operator.press("left", "enter")  # the meter shows peak force
            await operator.type("11.5", "B&K 2250", "", "")
            await operator.sees(str(datetime.date.today()), "Enter runs today's check")

            await operator.press("enter")
            await operator.sees("Loopback: Delay", "jitter 0.00 ms", "No fault found")
            assert operator.app.db.equipment.on_day("booth", datetime.date.today())["ok"]
        assert room.last_heard_s() < stopped_s
        assert room.heard()[-1]["heard_s"] - room.heard()[0]["heard_s"] < 10
        assert max(entry["peak"] for entry in room.heard()) == pytest.approx(0.01, rel=0.01)
    (stored,) = load_rig("booth").bone.calibrations
    assert (stored.level_db, stored.dial_db, stored.meter) == (91.5, 11.5, "B&K 2250")


@pytest.mark.trial
async def test_a_rig_that_only_listens_is_set_up_and_checked_with_no_sound_card(database):
    with ActiView() as amplifier:
        async with operating(database) as operator:
            await operator.press("r")
            await operator.sees("n sets up a real rig")
            await operator.press("n")
            await operator.sees("Only listen, to BioSemi")
            await operator.press("down", "down", "enter")
            await operator.sees("Stimulus delay")
            await operator.type("bio")
            await operator.press("right", "enter")
            await operator.type("1-2", "", str(amplifier.port), "4", "2048")
            await operator.press("ctrl+s")
            await operator.sees("listens to", "Enter runs today's check")
            await operator.press("enter")
            await operator.sees("Check of bio", "Trigger: 11.3 a second")
    assert load_rig("bio").listens
