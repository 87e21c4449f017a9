"""Recordings saved as tables."""

import re

import numpy as np
import openpyxl
import pytest

from otolab.storage.errors import InputError
from otolab.storage.formats import read_recording
from otolab.storage.formats.triggers import trigger_marks
from otolab.storage.recording import Layout, Mark, ReadOptions, Role
from tests.commands import otolab
from tests.storage.formats import samples

SWEEPS_UV = np.round(samples.signal(40, 50), 2)
WHITE_UV = np.round(np.random.default_rng(0).normal(0, 20, (40, 50)), 2)
TIMES_MS = np.arange(-10, 40) / 2


def read(tmp_path, text, **options):
    path = tmp_path / "a.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_recording(path, ReadOptions(**options))


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "semicolons": european,
    "tabs and decimal commas": lambda x: european(x).replace(";", "\t"),
    "spaces": lambda x: "# " + x.replace(",", "   "),
    "utf-16": lambda x: x.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda x: x.encode("utf-16-be"),
    "windows": lambda x: x.replace("emg_uv", "EMG (µV)").encode("cp1252"),
    "mark": lambda x: x.encode("utf-8-sig"),
    "old mac": lambda x: x.replace("\n", "\r"),
    "titles": lambda x: "Left neck, run 3\nSamples:,200\n,,\n" + x,
    "titles and semicolons": lambda x: "Left neck, run 3\n\n" + european(x),
    "empty rows": lambda x: x.replace("0.100", "\n,,\n0.100") + ",,\n\n",
    "capitals": str.upper,
    "quotes": lambda x: "".join('"' + line.replace(",", '","') + '"\n' for line in x.split()),
    "trailing commas": lambda x: x.replace("\n", ",\n"),
    "units row": lambda x: x.replace("time_s,emg_uv,trigger", "Time,EMG,Trigger\ns,µV,"),
    "sep line": lambda x: "sep=;\n" + european(x),
    "minus signs": lambda x: x.replace("-", "−"),
    "empty triggers": lambda x: x.replace(",0\n", ",\n"),
    "units in cells": lambda x: re.sub(r"(?m)^[\d.]+", r"\g<0> s", x),
    "times of day": lambda x: x.replace("\n0.", "\n14:30:00."),
    "labchart": lambda x: x.replace(
        "time_s,emg_uv,trigger",
        "Interval=,0.001 s\nChannelTitle=,EMG,Stim\nUnitName=,µV,V\nRange=,1,5",
    ),
    "rate above": lambda x: "# fs = 1000\n" + re.sub(r"(?m)^[^,]*,", "", x),
    "spaced unit": lambda x: x.replace("emg_uv", "Emg U V"),
    "row numbers": lambda x: "".join(
        f"{i - 1 if i else ''},{y}\n" for i, y in enumerate(x.split())
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, how):
    recording = read(tmp_path, SAVED[how](samples.table(tmp_path / "clean.csv").read_text()))
    np.testing.assert_array_equal(recording.samples_uv, np.round(samples.signal(1, 200), 2))
    assert (recording.rate_hz, recording.unit_known, recording.warnings) == (1000, True, ())
    assert recording.events == (Mark(20, "1"), Mark(120, "1"))


def test_a_workbook_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Run 3"],
        [],
        ["Time (ms)", "EMG (mV)"],
        *zip(TIMES_MS, SWEEPS_UV[0] / 1000, strict=True),
    ):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    recording = read_recording(tmp_path / "a.xlsx")
    np.testing.assert_allclose(recording.samples_uv[0], SWEEPS_UV[0])
    assert (recording.layout, recording.rate_hz, recording.start_ms) == (Layout.AVERAGES, 2000, -5)


def test_a_negative_in_brackets_is_no_unit(tmp_path):
    recording = read(tmp_path, "emg_uv\n(5.5)\n(2)\n3\n4\n1\n", rate_hz=1000)
    assert recording.samples_uv.tolist() == [[-5.5, -2, 3, 4, 1]]


@pytest.mark.parametrize("heading", ["", "emg_uv\n"])
def test_one_column_with_decimal_commas_is_not_two_columns(tmp_path, heading):
    text = heading + "".join(f"{x:.2f}\n".replace(".", ",") for x in SWEEPS_UV.ravel())
    assert read(tmp_path, text, rate_hz=1000).samples_uv.tolist() == [SWEEPS_UV.ravel().tolist()]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (csv(["time_ms", *(f"sweep{i}" for i in range(40))], *np.c_[TIMES_MS, SWEEPS_UV.T]), {}),
        (csv(*np.c_[TIMES_MS, SWEEPS_UV.T]), {}),
        (csv(TIMES_MS, *SWEEPS_UV), {}),
        (csv(["sweep", *TIMES_MS], *([i, *x] for i, x in enumerate(SWEEPS_UV))), {}),
        (csv([f"{x} ms" for x in TIMES_MS], *SWEEPS_UV), {}),
        (
            csv(
                ["trial", "time_ms", "emg"],
                *(
                    (i, *x)
                    for i, row in enumerate(SWEEPS_UV)
                    for x in zip(TIMES_MS, row, strict=True)
                ),
            ),
            {},
        ),
        (csv(*SWEEPS_UV), {"layout": "sweep-rows", "rate_hz": 2000, "start_ms": -5}),
        (csv(range(50), *SWEEPS_UV), {"layout": "sweep-rows", "rate_hz": 2000, "start_ms": -5}),
        (csv(*SWEEPS_UV.T), {"layout": "sweep-columns", "rate_hz": 2000, "start_ms": -5}),
        (csv(["time_ms", *range(40)], *np.c_[TIMES_MS, SWEEPS_UV.T]), {}),
        (csv(["", *range(40)], *np.c_[TIMES_MS, SWEEPS_UV.T]), {}),
        (csv(*SWEEPS_UV), {"rate_hz": 2000, "start_ms": -5}),
        (csv(*SWEEPS_UV.T), {"rate_hz": 2000, "start_ms": -5}),
        (csv([f"s{i}" for i in range(50)], *SWEEPS_UV), {"rate_hz": 2000, "start_ms": -5}),
    ],
    ids=range(14),
)
def test_sweeps_as_rows_or_columns(tmp_path, text, options):
    recording = read(tmp_path, text, unit="uV", **options)
    np.testing.assert_array_equal(recording.samples_uv, SWEEPS_UV)
    assert (recording.layout, recording.rate_hz, recording.start_ms) == (Layout.SWEEPS, 2000, -5)


def test_a_direction_of_time_that_was_inferred_is_reported(tmp_path):
    assert read(tmp_path, csv(*SWEEPS_UV), rate_hz=2000).warnings[0].code == "layout_assumed"
    recording = read(tmp_path, csv(SWEEPS_UV.ravel()), rate_hz=2000)
    assert (recording.layout, recording.samples_uv.shape) == (Layout.CONTINUOUS, (1, 2000))


def test_numbered_channels_of_a_long_recording_are_not_sweeps(tmp_path):
    rows = np.c_[np.arange(400) / 250, samples.signal(32).T]
    assert read(tmp_path, csv(["time (s)", *range(1, 33)], *rows)).layout is Layout.CONTINUOUS


def test_levels_are_kept_apart_in_every_shape(tmp_path):
    levels = [40] * 20 + [30] * 20
    wide = read(tmp_path, csv(["level_db", *TIMES_MS], *np.c_[levels, SWEEPS_UV]))
    assert wide.sweep_labels == ("40 dB",) * 20 + ("30 dB",) * 20
    np.testing.assert_array_equal(wide.samples_uv, SWEEPS_UV)

    in_rows = csv(["ms", *TIMES_MS], ["40 dB", *SWEEPS_UV[0]], ["30 dB", *SWEEPS_UV[1]])
    long = np.c_[np.repeat([40, 30], 50), np.tile(TIMES_MS, 2), SWEEPS_UV[:2].ravel()]
    for text in (in_rows, csv(["level", "ms", "emg"], *long)):
        waveforms = read(tmp_path, text).waveforms
        assert [(x.level_db, x.start_ms) for x in waveforms] == [(40, -5), (30, -5)]
        np.testing.assert_array_equal(waveforms[1].samples_uv, SWEEPS_UV[1])

    rows = np.c_[SWEEPS_UV.ravel(), np.arange(2000) % 1000 == 5, np.repeat(levels, 50)]
    continuous = read(tmp_path, csv(["ear", "trigger", "Level (dB)"], *rows), rate_hz=1000)
    assert continuous.events == (Mark(5, "40 dB"), Mark(1005, "30 dB"))
    assert continuous.channels == ("ear",)


def test_pulses_are_triggers_under_any_heading_and_sweep_numbers_are_one_label(tmp_path):
    pulses = np.arange(2000) % 100 == 7
    for heading, column in (("tone", 5 * pulses), ("trigger", pulses * np.cumsum(pulses))):
        text = csv(["emg", heading], *np.c_[SWEEPS_UV.ravel(), column])
        events = read(tmp_path, text, rate_hz=1000).events
        assert [x.sample for x in events] == list(range(7, 2000, 100))
        assert len({x.label for x in events}) == 1


def test_an_average_may_last_as_long_as_a_modulated_tone(tmp_path):
    rows = ((i / 2, i % 7) for i in range(2048))
    assert read(tmp_path, csv(["time_ms", "emg_uv"], *rows)).layout is Layout.AVERAGES


def test_replicates_of_a_level_make_one_run(tmp_path):
    headings = ["ms", "Left 80 dB A", "Left 80 dB B", "Right 60dB"]
    a, b, mean, other = read(
        tmp_path, csv(headings, *np.c_[TIMES_MS, SWEEPS_UV[:3].T]), unit="uV"
    ).waveforms
    assert [x.role for x in (a, b, mean)] == [Role.REPLICATE, Role.REPLICATE, Role.AVERAGE]
    np.testing.assert_allclose(mean.samples_uv, SWEEPS_UV[:2].mean(axis=0))
    assert [(x.side, x.level_db) for x in (mean, other)] == [("left", 80), ("right", 60)]


@pytest.mark.parametrize(
    ("rate_hz", "digits"), [(2048, 3), (2048, 4), (44_100, 6), (256, 3), (1925.926, 9)]
)
def test_rounded_times_give_the_nominal_rate(tmp_path, rate_hz, digits):
    rows = ((f"{i / rate_hz:.{digits}f}", i % 7) for i in range(6000))
    recording = read(tmp_path, csv(["time (s)", "x_uv"], *rows))
    assert recording.rate_hz == pytest.approx(rate_hz, rel=1e-6)
    assert recording.samples_uv.shape == (1, 6000)


def test_missing_rows_are_a_gap_and_later_triggers_keep_their_time(tmp_path):
    lines = samples.table(tmp_path / "clean.csv").read_text().split()
    recording = read(tmp_path, "\n".join(lines[:51] + lines[61:]))
    assert np.flatnonzero(np.isnan(recording.samples_uv[0])).tolist() == list(range(50, 60))
    assert ([x.sample for x in recording.events], recording.rate_hz) == ([20, 120], 1000)
    counted = otolab("inspect", tmp_path / "a.csv", "--json").json
    assert (counted["samples"], counted["gap_samples"]) == (190, 10)


def test_a_computers_clock_gives_the_amplifiers_nominal_rate(tmp_path):
    rows = ((f"{1.6e9 + i / 256.04:.3f}", i % 7) for i in range(3000))
    assert read(tmp_path, csv(["timestamps", "TP9"], *rows)).rate_hz == 256


def test_words_can_be_markers(tmp_path):
    rows = ((i % 7, {5: "40 dB", 900: "30 dB"}.get(i, "")) for i in range(1000))
    recording = read(tmp_path, csv(["emg_uv", "Event"], *rows), rate_hz=1000)
    assert recording.events == (Mark(5, "40 dB"), Mark(900, "30 dB"))


def test_a_time_unit_that_was_inferred_is_reported(tmp_path):
    recording = read(tmp_path, csv(["time", "x_uv"], *np.c_[TIMES_MS, SWEEPS_UV[0]]))
    assert (recording.rate_hz, recording.warnings[0].code) == (2000, "time_unit")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (csv(["emg_uv"], *SWEEPS_UV[:, :1]), "Give it with --rate"),
        (csv(["time", "x"], *((i / 100, i % 3) for i in range(50))), "--time-unit"),
        (csv(["ms", "x"], *((i, "7x" if i == 30 else i % 3) for i in range(50))), "line 32: '7x'"),
        (csv(["ms", "x"], *((i, "7x" if i == 0 else i % 3) for i in range(50))), "line 2: '7x'"),
        (csv(["ms", "x"], *((i or "#N/A!", i % 3) for i in range(50))), "line 2: '#N/A!'"),
        (csv(["ms", "x"], *((i % 33, i % 3) for i in range(50))), "line 35: time does not go"),
        (csv(["ms", "x"], *((i, f"{i},5") for i in range(50))), "3 cells under 2 headings"),
        ("ms\tx\n" + "".join(f"{i}\t1,{i:03}\n" for i in range(50)), "thousands or decimals"),
        ("Sampling rate: 1000 Hz\n" + csv(*WHITE_UV), "Give --layout"),
        ("1," * 200_000, "columns"),
        ("Rate (Hz): 5.1\n" + csv(["emg_uv"], *SWEEPS_UV[:, :1]), "Give it with --rate"),
        (csv(["ms", "x"], *((i % 6, i % 7) for i in range(25))), "not evenly spaced"),
    ],
    ids=range(12),
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def _pulses(shape, rest=0.0, noise=0.0):
    values = np.full(3000, rest) + np.random.default_rng(0).normal(0, noise, 3000)
    for start in (500, 1500, 2500):
        values[start : start + len(shape)] += shape
    return values


@pytest.mark.parametrize(
    "values",
    [
        _pulses([1]),
        _pulses([5] * 400),
        _pulses([-5] * 10, rest=5),
        _pulses([3.3] * 10, noise=0.02),
        np.rint(_pulses([900] * 10, rest=2000, noise=3)),
        _pulses(0.4 * np.cos(np.arange(40)), noise=0.001),
        np.rint(_pulses(900 * np.cos(np.arange(40)))),
        _pulses([4, 4, 4, 1]),
    ],
    ids=["tick", "gate", "idles high", "noisy", "counts", "tone", "tone in counts", "slow edge"],
)
def test_each_stimulus_is_one_onset_with_one_label(values):
    marks = trigger_marks(values, 5000, "x")
    assert [mark.sample for mark in marks] == [500, 1500, 2500]
    assert len({mark.label for mark in marks}) == 1


def test_noise_is_no_trigger():
    assert trigger_marks(_pulses([0], noise=0.3), 5000, "x") == []


@pytest.mark.parametrize(
    ("rest", "pulse", "label"),
    [("0", "2", "2"), ("", "2", "2"), ("", "stim", "stim"), ('""', '"a, b"', "a, b")],
)
@pytest.mark.parametrize("odd_line", ["", "0.150,NA,", "0.150,,", '0.150,"1.5","\n"'])
@pytest.mark.parametrize("large_cells", [0, 10**9])
def test_a_table_reads_alike_in_many_chunks(
    tmp_path, monkeypatch, rest, pulse, label, odd_line, large_cells
):
    monkeypatch.setattr("otolab.storage.formats.cells._CHUNK_CHARACTERS", 100)
    monkeypatch.setattr("otolab.storage.formats.cells._PANDAS_CHARACTERS", 2000)
    monkeypatch.setattr("otolab.storage.formats.cells._CELLS_FOR_PANDAS", large_cells)
    lines = [f"{n / 1000:.3f},{n % 7}.5,{pulse if n % 100 == 20 else rest}" for n in range(3000)]
    lines[150] = odd_line or lines[150]
    (path := tmp_path / "a.csv").write_text("\n".join(["time_s,emg_uv,trigger", *lines, ",,\n"]))
    recording = read_recording(path)
    expected_uv = np.arange(3000) % 7 + 0.5
    if odd_line:
        expected_uv[150] = 1.5 if "1.5" in odd_line else np.nan
    np.testing.assert_array_equal(recording.samples_uv[0], expected_uv)
    assert [(x.sample, x.label) for x in recording.events] == [
        (n, label) for n in range(20, 3000, 100)
    ]
    path.write_text(path.read_text().replace("2.500,1.5", "2.500,oops"))
    with pytest.raises(InputError, match=f"line {2502 + odd_line.count(chr(10))}: 'oops'"):
        read_recording(path)


def test_a_large_table_reads_as_a_small_one_whatever_a_cell_holds(tmp_path, monkeypatch):
    def outcome(text, large_cells):
        monkeypatch.setattr("otolab.storage.formats.cells._CELLS_FOR_PANDAS", large_cells)
        try:
            return repr(read(tmp_path, text, rate_hz=1000, layout="continuous").samples_uv.tolist())
        except InputError as error:
            return str(error)

    odd = "| |nan|NA|inf|True|1e5|1d3|0x10|1_0|+.5|.|-|1e|1 2| 3 |1,2|1\x002|#1|1.2.3|1;2|1\n|1\n2"
    rng = np.random.default_rng(0)
    for cell in odd.split("|"):
        rows = np.round(rng.normal(0, 20, (500, 2)), 3).astype(str).tolist()
        rows[rng.integers(420, 500)][rng.integers(2)] = cell
        text = "\n".join(["a (uV);b (uV)", *map(";".join, rows)])
        assert outcome(text, 0) == outcome(text, 10**9), cell


def test_a_marker_is_one_label_however_it_is_spaced(tmp_path):
    marks = {5: "low\u00a0tone", 15: "low  tone", **dict.fromkeys(range(25, 200, 10), "low tone")}
    lines = [f"{n},{n % 7},{marks.get(n, '')}" for n in range(200)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time_ms,emg_uv,marker", *lines]))
    assert [mark.label for mark in read_recording(path).events] == ["low tone"] * 20
    path.write_text(path.read_text().replace("\n0,0,", "\n#DIV/0!,0,"))
    with pytest.raises(InputError, match="line 2: '#DIV/0!' in time_ms"):
        read_recording(path)
