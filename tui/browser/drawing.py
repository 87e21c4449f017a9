"""The browser's views, as characters."""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from otolab.engine.browsing import pictures
from otolab.engine.browsing.subject import Shown
from otolab.engine.figures import scales
from otolab.engine.figures.spec import Ink, Marker, Plot, Series, Span
from otolab.storage.recording import Layout
from otolab.storage.sweep import ACCEPTED
from otolab.tui.browser.place import Place
from otolab.tui.browser.words import LEFT_OUT
from otolab.tui.plots import axes, maps
from otolab.tui.plots.canvas import Canvas, Pen
from otolab.tui.plots.curves import Steady, draw_plot
from otolab.tui.plots.glyphs import AXIS, INKS, LABEL, WASH
from otolab.tui.plots.grid import Grid

# A sweep's sign and ink. Where several share a column, the last of these shows.
_SIGNS = {
    ACCEPTED: ("│", LABEL),
    "surplus": ("·", LABEL),
    "rejected": ("×", f"bold {INKS[Ink.RIGHT]}"),
    LEFT_OUT: ("○", f"bold {INKS[Ink.SECOND]}"),
}
_WIDEST_NAME = 12


def _kind(status: str) -> str:
    return status if status in _SIGNS else "rejected"


def _say(grid: Grid, words: str) -> None:
    words = grid.shortened(words, grid.width)
    grid.write(grid.height // 2, (grid.width - grid.size_of(words)) // 2, words, LABEL)


def _band_words(place: Place) -> str:
    return place.band.in_words(place.shown.signal.rate_hz)


# The signal


def lanes(place: Place, height: int) -> tuple[Sequence[str], int]:
    """The channels on the page that holds the one in hand, and the rows of each."""
    names, rows = place.shown.signal.names, max(height - 3, 1)
    count = min(len(names), max(rows // place.lane_rows, 1))
    first = min(names.index(place.name) // count * count, len(names) - count)
    return names[first : first + count], rows // count


def draw_signal(grid: Grid, place: Place) -> None:
    shown, signal = place.shown, place.shown.signal
    if not signal.length:
        _say(grid, "There are no samples yet")
        return
    names, rows = lanes(place, grid.height)
    left = min(max(grid.size_of(name) for name in signal.names), _WIDEST_NAME) + 3
    canvas = Canvas(grid, 2, left, grid.height - 3, grid.width - left)
    values = signal.read(names, place.start, place.stop, place.band)
    at, lines = pictures.outline(pictures.centred(values), 2 * canvas.columns)
    voltages = [signal.unit(name) == "µV" for name in names]
    place.suit(pictures.usual_size(lines[voltages]))

    column = partial(_column, place, canvas)
    recorded = at < (signal.length - place.start) / place.page
    lost = np.isnan(lines).all(axis=0) & recorded
    gaps = sorted(set((at[lost] * canvas.columns).astype(int).tolist()))
    greyed = set(gaps)
    for start, stop in _spoilt(shown):
        if start < place.stop and stop > place.start:
            greyed.update(range(max(column(start), 0), min(column(stop - 1) + 1, canvas.columns)))
    for row in range(canvas.top, canvas.top + canvas.rows):
        grid.write(row, left - 1, "│", AXIS)
        for each in greyed:
            grid.write(row, left + each, "░", WASH)

    out = {each.channel for each in shown.omitted("channel")}
    for lane, (name, line, voltage) in enumerate(zip(names, lines, voltages, strict=True)):
        top = canvas.top + lane * rows
        size = (place.size_uv if voltage else 1.1 * pictures.usual_size(line[None])) or 1.0
        down = np.clip((1 - line / size) * rows / 2, 0, rows - 0.01)
        ink = Ink.FAINT if name in out else Ink.MAIN if name == place.name else Ink.REFERENCE
        part = Canvas(grid, top, left, rows, canvas.columns)
        part.curve(at * canvas.columns, down, Pen(INKS[ink]), frozenset(greyed))
        middle = top + (rows - 1) // 2
        style = "bold reverse" if name == place.name else ""
        grid.write(middle, 1, grid.shortened(name, _WIDEST_NAME), style)
        if name in out:
            grid.write(middle, 0, *_SIGNS[LEFT_OUT])
        if not voltage and rows > 1:
            grid.write(middle + 1, 1, grid.shortened(f"({signal.unit(name)})", left - 2), LABEL)

    unit, per_s = ("ms", 1000) if signal.layout is Layout.AVERAGES else ("s", 1)
    limits = (per_s * place.seconds(place.start), per_s * place.seconds(place.stop))
    axes.draw_x_axis(canvas, limits, partial(_time_ticks, limits), f"Time ({unit})")
    _draw_events(canvas, place, gaps)
    first = signal.names.index(names[0]) + 1
    legend = [[("┃", ""), (f"{scales.number(float(f'{2 * place.size_uv / rows:.3g}'))} µV", LABEL)]]
    if len(names) < len(signal.names):
        legend.append(
            [(f"channels {first}-{first + len(names) - 1} of {len(signal.names)}", LABEL)]
        )
    whole = f"{limits[0]:.7g} to {limits[1]:.7g} {unit}"
    whole += f" of {place.seconds(signal.length):.5g}" if unit == "s" else ""
    axes.draw_heading(grid, f"Signal, {_band_words(place)}: {whole}", "", legend)


def _time_ticks(limits: tuple[float, float], most: int) -> list[tuple[float, str]]:
    """With every digit: an hour in, 3599.98 differs from 3600."""
    return [(value, f"{round(value, 6):.10g}") for value, _ in scales.linear_ticks(*limits, most)]


def _column(place: Place, canvas: Canvas, sample: int) -> int:
    return math.floor((sample - place.start) * canvas.columns / place.page)


def _spoilt(shown: Shown) -> list[tuple[int, int]]:
    """The stretches that are left out, or that the file marks as bad."""
    return [*shown.bad_spans, *((each.start, each.stop) for each in shown.omitted("stretch"))]


def _draw_events(canvas: Canvas, place: Place, gaps: Sequence[int]) -> None:
    """The row above the signal. A label hides sweeps that count, and no other sign."""
    grid, shown, column = canvas.grid, place.shown, partial(_column, place, canvas)
    first, last = (
        bisect.bisect_left(shown.marks, at, key=lambda mark: mark.sample)
        for at in (place.start, place.stop)
    )
    signs = {column(x.sample): (f"▾{x.label}", INKS[Ink.THIRD]) for x in shown.marks[first:last]}
    signs |= {at: ("gap", INKS[Ink.RIGHT]) for at in gaps if at - 1 not in gaps}
    here = [shown.sweeps[at] for at in place.in_page()]
    for kind, sign in _SIGNS.items():
        columns = {column(sweep.sample) for sweep in here if _kind(sweep.status) == kind}
        signs |= dict.fromkeys(columns - signs.keys() if kind == ACCEPTED else columns, sign)
    if place.sweep and place.sweep_at in place.in_page():
        text, style = _SIGNS[_kind(place.sweep.status)]
        signs[column(place.sweep.sample)] = (text, f"{style} reverse")
    ends = sorted(at for at, sign in signs.items() if sign != _SIGNS[ACCEPTED])
    free = 0
    for at, (text, style) in sorted(signs.items()):
        if at >= free:
            end = next((each for each in ends if each > at), canvas.columns)
            text = grid.shortened(text, end - at) if end - at > 2 else text[0]
            free = grid.write(canvas.top - 1, canvas.left + at, text, style) - canvas.left


# Single sweeps


def raster_sweeps(grid: Grid) -> int:
    """How many fit: two to a row in colour."""
    return max(grid.height - 2, 1) * (2 if maps.in_blocks(grid) else 1)


_single_sweeps = lru_cache(maxsize=1)(pictures.single_sweeps)


def draw_raster(grid: Grid, place: Place) -> None:
    shown, epoch = place.shown, place.shown.epoch
    if place.sweep is None:
        _say(grid, "There are no sweeps here")
        return
    count, rows = raster_sweeps(grid), grid.height - 2
    per_row, first = count // rows, place.sweep_at // count * count
    sweeps = shown.sweeps[first : first + count]
    onsets = tuple(sweep.sample for sweep in sweeps)
    values = _single_sweeps(shown.signal, place.name, onsets, epoch, place.band)
    place.suit(pictures.usual_size(values))
    size, unit = place.size_uv / 2 or 1.0, shown.signal.unit(place.name)

    image = Grid(grid.width * 3 // 5, grid.height, grid.look)
    left = len(str(len(shown.sweeps))) + per_row + 2
    canvas = Canvas(image, 1, left, rows, image.width - left)
    starts = np.arange(canvas.columns) * epoch.length // canvas.columns
    shares = np.full((count, canvas.columns), np.nan)
    widths = np.maximum(np.diff(starts, append=epoch.length), 1)
    shares[: len(sweeps)] = np.add.reduceat(values, starts, axis=1) / widths / size
    shares = np.repeat(shares, 2 // per_row, axis=0)
    maps.paint(canvas, shares, np.ones(shares.shape, bool))
    for at, sweep in enumerate(sweeps):
        row, within = divmod(at, per_row)
        if not within:
            image.write(1 + row, 0, str(first + at + 1).rjust(left - per_row - 2), LABEL)
        if sweep.status != ACCEPTED:
            image.write(1 + row, left - per_row - 1 + within, *_SIGNS[_kind(sweep.status)])
        if first + at == place.sweep_at:
            image.put(1 + row, left - 1, "▀▄"[within] if per_row == 2 else ">", "bold")
    limits = (float(epoch.times_ms[0]), float(epoch.times_ms[-1]) + 1000 / epoch.rate_hz)
    axes.draw_x_axis(canvas, limits, partial(scales.linear_ticks, *limits), "Time (ms)")
    title = f"{place.name}, {_band_words(place)}"
    axes.draw_heading(image, title, "", [maps.colour_key(image, size, unit)])
    grid.paste(image, 0, 0)

    series = [Series(epoch.times_ms, values[place.sweep_at - first])]
    average = shown.result.waveform() if shown.result else None
    if average and shown.channel in (None, place.name):
        series.insert(0, Series(average.times_ms, average.average_uv, "average", Ink.FAINT))
    spans = (Span(0, epoch.artefact_ms),) if epoch.artefact_ms else ()
    title = f"Sweep {place.sweep_at + 1}"
    plot = Plot(title, "Time (ms)", unit, tuple(series), spans=spans, x_range=limits)
    _paste_plot(grid, plot, 0, image.width + 1, grid.height)


def _paste_plot(grid: Grid, plot: Plot, top: int, left: int, height: int) -> None:
    part = Grid(grid.width - left, height, grid.look)
    draw_plot(part, plot, Steady())
    grid.paste(part, top, left)


# The whole run, and the spectrum


def draw_run(grid: Grid, place: Place, plots: Sequence[Plot] | None) -> None:
    if not plots:
        _say(grid, "Reading the whole run…")
        return
    here = Marker("here", (place.start + place.page / 2) / place.shown.signal.rate_hz)
    rate_hz = place.shown.signal.rate_hz
    spans = tuple(Span(start / rate_hz, stop / rate_hz) for start, stop in _spoilt(place.shown))
    height = grid.height // len(plots)
    for at, plot in enumerate(plots):
        title = plot.title if at else f"{plot.title}, {place.filter_band.in_words(rate_hz)}"
        plot = dataclasses.replace(plot, title=title, markers=() if at else (here,), spans=spans)
        _paste_plot(grid, plot, at * height, 0, height)


def draw_spectrum(grid: Grid, place: Place) -> None:
    plot = pictures.spectrum(place.shown.signal, place.name, place.start, place.stop, place.band)
    if plot is None:
        _say(grid, f"{place.name} is flat, missing or too short here")
        return
    where = f"{place.seconds(place.start):.7g} to {place.seconds(place.stop):.7g} s"
    plot = dataclasses.replace(plot, title=f"{plot.title} ({_band_words(place)}, {where})")
    draw_plot(grid, plot, Steady())
