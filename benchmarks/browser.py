"""The browser in tmux at 80x24, on an hour of 64 channels at 1 kHz, in a file and stored."""

import contextlib
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np

from benchmarks._terminal import Terminal, until
from benchmarks.harness import OTOLAB, Row
from otolab.engine.catalog.protocols import load_protocol
from otolab.storage.db import Database
from otolab.storage.records import Participant, Run, RunState, Session, Stream
from otolab.storage.sweep import Sweep

_NAMES = tuple(f"E{number}" for number in range(1, 65))
_RATE_HZ = 1000
_FIRST_PAGE = "channels 1-"
_PAGE_DOWN, _END = "\x1b[6~", "\x1b[4~"


def _minute_uv() -> np.ndarray:
    return np.random.default_rng(1).normal(0, 20, (len(_NAMES), 60 * _RATE_HZ))


def _file(path: Path, minutes: int) -> tuple[object, ...]:
    """An EDF with a stimulus a second on its trigger channel."""
    pulses = (np.arange(60 * _RATE_HZ) % _RATE_HZ // 10 == 50).astype(float)
    signals = [
        edfio.EdfSignal(row, _RATE_HZ, label=name, physical_dimension="uV")
        for name, row in zip(_NAMES, _minute_uv(), strict=True)
    ]
    whole = edfio.Edf([*signals, edfio.EdfSignal(pulses, _RATE_HZ, label="Trigger")]).to_bytes()
    header = 256 * (len(_NAMES) + 2)
    with path.open("wb") as file:
        file.write(whole[:236] + f"{60 * minutes:<8}".encode() + whole[244:header])
        for _ in range(minutes):
            file.write(whole[header:])
    return "view", path, "--db", path.with_name("none.db")


def _stored(path: Path, minutes: int) -> tuple[object, ...]:
    protocol = load_protocol("cortical", {"channels": ["E1"]}).model_dump(mode="json")
    samples, minute_uv = minutes * 60 * _RATE_HZ, _minute_uv()
    with Database(path, write=True) as db:
        db.people.add(Participant("P0000"))
        session = db.sessions.add(Session("P0000", "cortical", protocol, {}, closed_at="then"))
        stream = db.samples.add_stream(Stream(session.id, "signal", _RATE_HZ, _NAMES))
        for _ in range(minutes):
            db.samples.append(stream.id, minute_uv)
        condition = {"label": "hour", "kind": "test", "settings": {}}
        run = db.runs.add(Run(session.id, stream.id, condition, RunState.COMPLETE, 0, samples))
        db.runs.put_sweeps(run.id, [Sweep(at) for at in range(500, samples - 1000, _RATE_HZ)])
    return "view", "--session", session.id, "--db", path


@contextlib.contextmanager
def _in_tmux(folder: Path, arguments: tuple[object, ...]) -> Iterator[tuple[Terminal, list[str]]]:
    """The server is started first, so that its own start is not counted."""
    settings = folder / "tmux.conf"
    settings.write_text("set -g status off\nset -s exit-empty off\n")
    socket = Path(tempfile.mkdtemp(dir=folder)) / "socket"
    tmux = ["tmux", "-u", "-S", str(socket), "-f", str(settings)]
    subprocess.run([*tmux, "start-server"], check=True)
    command = ("env", "-u", "PYTHONDONTWRITEBYTECODE", *OTOLAB, *arguments)
    try:
        with contextlib.closing(Terminal(*tmux, "new", *command, size=(80, 24))) as terminal:
            try:
                yield terminal, tmux
            finally:
                subprocess.run([*tmux, "kill-session"], check=False)
    finally:
        subprocess.run([*tmux, "kill-server"], check=False)


def _first_screens_s(folder: Path, *starts: tuple[str, tuple[object, ...]]) -> list[float]:
    times: list[list[float]] = [[] for _ in starts]
    for _ in range(8):
        for (text, arguments), kept in zip(starts, times, strict=True):
            with _in_tmux(folder, arguments) as (terminal, _):
                kept.append(terminal.shown_s(text) - terminal.started_s)
    return [statistics.median(kept[1:]) for kept in times]  # the first turn warms the caches


def _drawn_ms(terminal: Terminal, key: str) -> float:
    """From the key to the last byte of the screen that answers it."""
    pressed_s = terminal.press(key)
    terminal.shown_s(since_s=pressed_s)
    until(lambda: time.monotonic() - terminal.output[-1][0] > 0.25)
    return 1000 * (terminal.output[-1][0] - pressed_s)


def _browsed(folder: Path, arguments: tuple[object, ...]) -> tuple[float, float]:
    """The median page turn in ms, and the peak memory in MB after all four views."""
    with _in_tmux(folder, arguments) as (terminal, tmux):
        terminal.shown_s("No verdict")
        turns_ms = [_drawn_ms(terminal, _PAGE_DOWN) for _ in range(20)]
        for key in (_END, "v"):
            _drawn_ms(terminal, key)
        terminal.shown_s("RMS", terminal.press("v"))  # it reads the whole run
        terminal.shown_s("Spectrum", terminal.press("v"))
        pid = subprocess.check_output([*tmux, "display", "-p", "#{pane_pid}"], text=True).strip()
        peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    return statistics.median(turns_ms), int(peak_kb) / 1024


def run() -> list[Row]:
    rows = []
    for kind, make, ending in (("EDF", _file, "edf"), ("stored run", _stored, "db")):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            hour, short = (make(folder / f"{minutes}.{ending}", minutes) for minutes in (60, 6))
            home = ("--db", _stored(folder / "home.db", 1)[-1])
            home_s, first_s = _first_screens_s(folder, ("P0000", home), (_FIRST_PAGE, hour))
            (turn_ms, hour_mb), (_, short_mb) = _browsed(folder, hour), _browsed(folder, short)
        rows += [
            Row(f"Browser, {kind}: first page", first_s, "s", 2, "the home screen", home_s),
            Row(f"Browser, {kind}: a page turn", turn_ms, "ms", 100),
            Row(f"Browser, {kind}: peak memory", hour_mb, "MB", 1.15, "six minutes", short_mb),
        ]
    return rows
