"""What the browser says under its picture."""

from collections import Counter

from rich.text import Text

from otolab.engine.acquisition.messages import Signal
from otolab.engine.browsing.subject import Shown
from otolab.storage.sweep import ACCEPTED
from otolab.tui.browser.place import Place
from otolab.tui.look import MUTED, WARN, Tone, count, joined, plain, verdict_badge

LEFT_OUT = "left_out"  # the engine's own would load pydantic ahead of the first page
_STATUSES = {ACCEPTED: "accepted", LEFT_OUT: "left out", "surplus": "not needed"}


def _counts(shown: Shown) -> str:
    counts = Counter(_STATUSES.get(sweep.status, "rejected") for sweep in shown.sweeps)
    if counts and not shown.tested:  # so none was accepted or rejected
        out = counts["left out"]
        return count(len(shown.sweeps), "sweep") + (f", {out:,} left out" if out else "")
    return ", ".join(f"{number:,} {what}" for what, number in sorted(counts.items()))


def _readings(shown: Shown) -> list[Text]:
    return [plain(f"{name} ", MUTED) + plain(value) for name, value in shown.readings]


def warnings(shown: Shown, live: Signal | None) -> list[Text]:
    """`live` is what the engine says of the channels now."""
    channels = live.channels if live and shown.unfinished else ()
    texts = [f"{each.name}: {warning.text}" for each in channels for warning in each.warnings]
    told = (*(shown.result.warnings if shown.result else ()), *shown.warnings)
    return [Tone.WARN(text) for text in (*texts, *(warning.text for warning in told))]


def result_line(place: Place, doubts: list[Text], judged: bool, width: int) -> Text:
    shown = place.shown
    parts: list[Text | str]
    if shown.result:
        doubt = plain("!", f"bold {WARN}") if doubts else None
        parts = [joined(verdict_badge(shown.result.verdict.value), doubt, by=" "), _counts(shown)]
        for reading in _readings(shown):
            if joined(*parts, reading).cell_len > width:
                break
            parts.append(reading)
    elif shown.unfinished:
        state = "Following the run" if place.following else "End follows the run"
        parts = [state, _counts(shown), *doubts[:1]]
    else:
        state = "No verdict" if judged else "Judging…"
        parts = [Tone.QUIET(state), _counts(shown), *doubts[:1]]
    line = joined(*parts)
    line.truncate(width, overflow="ellipsis")
    return line


def in_hand(place: Place, next_view: str) -> str:
    advice = f"v shows the {next_view}."
    if (sweep := place.sweep) is None:
        return advice
    which = f"Sweep {place.sweep_at + 1} at {place.seconds(sweep.sample):.2f} s"
    if place.shown.tested or sweep.status != ACCEPTED:
        which += f": {_STATUSES.get(sweep.status) or f'rejected ({sweep.status})'}"
    return f"{which}. {advice}"


def details(place: Place) -> list[Text]:
    shown = place.shown
    told = [plain(_counts(shown) or "There are no sweeps."), *_readings(shown)]
    if shown.result:
        told.insert(0, joined(verdict_badge(shown.result.verdict.value), shown.result.reason))
    elif not shown.tested:
        told.append(plain("For a verdict and rejections, open the file with --protocol."))
    for omission, why in shown.left_out.items():
        told.append(plain(f"Left out: {omission.in_words(shown.signal.rate_hz)} ({why})"))
    return told
