"""The questions that leave something out of a run, or take it back in."""

import re
from dataclasses import dataclass
from functools import partial

from otolab.engine.contracts.left_out import LEFT_OUT, Omission
from otolab.storage.errors import InputError
from otolab.storage.recording import Layout
from otolab.storage.sweep import ACCEPTED
from otolab.tui.browser.place import Place
from otolab.tui.lab import Lab
from otolab.tui.screens.dialogs import Ask, Pick

_TIME = r"(\d+(?:[.,]\d+)?|[.,]\d+) *s?"
_STRETCH = re.compile(rf"(?:from +)?{_TIME}(?: *(?:to|-|–) *| +){_TIME}")


@dataclass(frozen=True)
class Change:
    omission: Omission
    why: str
    out: bool


def typed_stretch(place: Place, text: str) -> Omission:
    end_s = place.seconds(place.shown.signal.length)
    if not (found := _STRETCH.fullmatch(text.strip().lower())):
        raise InputError("Type two times in seconds, as 12.5 to 14.")
    start, stop = (place.sample(min(float(x.replace(",", ".")), end_s)) for x in found.groups())
    if start >= stop:
        raise InputError(f"Type the earlier time first. The signal ends at {end_s:.7g} s.")
    return Omission("stretch", start, stop)


async def _with_reason(lab: Lab, stored: bool, question: str) -> str | None:
    if stored and not await lab.who():
        return None
    text = "It is stored with your initials." if stored else "Nothing is stored from a file."
    return await lab.ask(Ask(question, text))


async def ask_to_leave_out(lab: Lab, place: Place, stored: bool) -> Change | None:
    signal, sweep = place.shown.signal, place.sweep
    if signal.layout is Layout.AVERAGES:
        raise InputError("These are averages, so there is no single sweep to leave out.")
    options = []
    if sweep:
        options.append(
            ("sweep", f"Sweep {place.sweep_at + 1}, at {place.seconds(sweep.sample):.2f} s")
        )
    options.append(("stretch", "A stretch, with each sweep that touches it"))
    if signal.layout is Layout.CONTINUOUS and place.name in signal.channels:
        options.append(("channel", f"The channel {place.name}"))
    name, shown = place.name, place.shown
    what = await lab.ask(Pick("Leave out what?", options))
    if what == "sweep" and sweep:
        if sweep.status != ACCEPTED:
            undo = " u takes it back in." if sweep.status == LEFT_OUT else ""
            raise InputError(f"That sweep does not count as it is.{undo}")
        omission = Omission("sweep", sweep.sample)
    elif what == "channel":
        omission = Omission("channel", channel=name)
    elif what == "stretch":
        page = f"{place.seconds(place.start):.7g} to {place.seconds(place.stop):.7g}"
        text = "From and to, in seconds. These are the page's."
        check = partial(typed_stretch, place)
        if not (typed := await lab.ask(Ask("Which stretch?", text, page, check=check))):
            return None
        omission = check(typed)
    else:
        return None
    if omission in shown.left_out:
        raise InputError("That is left out already. u takes it back in.")
    why = await _with_reason(lab, stored, f"Why is {omission.in_words(signal.rate_hz)} left out?")
    return Change(omission, why, out=True) if why else None


async def ask_to_take_back(lab: Lab, place: Place, stored: bool) -> Change | None:
    rate_hz = place.shown.signal.rate_hz
    made = reversed(list(place.shown.left_out.items()))
    options = [(each, f"{each.in_words(rate_hz)} ({why})") for each, why in made]
    if (omission := await lab.ask(Pick("Take what back in?", options))) is None:
        return None
    why = await _with_reason(lab, stored, f"Why is {omission.in_words(rate_hz)} taken back in?")
    return Change(omission, why, out=False) if why else None
