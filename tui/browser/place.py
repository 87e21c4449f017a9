"""Where in the signal the operator is, and how it is shown."""

import bisect
import math
from dataclasses import dataclass, field

from otolab.engine.browsing.pictures import longest_page
from otolab.engine.browsing.signal import RAW, Band
from otolab.engine.browsing.subject import Shown
from otolab.engine.figures.scales import round_steps
from otolab.storage.recording import Layout
from otolab.storage.sweep import Sweep

PAGES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 60, 120, 300, 600)
_FIRST_PAGE_S, _FIRST_PAGE_SAMPLES = 5.0, 6000  # at most
_FEWEST_SAMPLES = 8


@dataclass
class Place:
    shown: Shown
    start: int = 0  # the page's first sample
    page: int = 0  # its samples
    name: str = ""  # the channel in hand
    sweep_at: int = 0  # the sweep in hand
    filtered: bool = False
    typed_band: Band | None = None  # in place of the protocol's
    lane_rows: int = 2  # for each channel, at least
    following: bool = False  # the end of a run that is being recorded
    size_uv: float = 0.0  # from a channel's middle to its edge; 0 until a page has suggested one
    gain_by_hand: bool = False
    _onsets: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        most = min(_FIRST_PAGE_SAMPLES, math.ceil(_FIRST_PAGE_S * self.shown.signal.rate_hz))
        pages = self._pages()
        self.page = max(page for page in pages if page <= max(most, pages[0]))
        self.following = self.shown.unfinished
        self.show(self.shown)

    def show(self, shown: Shown) -> None:
        """The same run, as it is now."""
        if shown.channel and not self.shown.channel:
            self.name, self.size_uv = shown.channel, 0.0
        if self.name not in shown.signal.names:
            self.name = shown.channel or shown.signal.names[0]
        if self.filtered and shown.band != self.shown.band:
            self.size_uv = 0.0
        self.shown, self._onsets = shown, [sweep.sample for sweep in shown.sweeps]
        self.go(shown.signal.length if self.following else self.start)
        self.following &= shown.unfinished

    def suit(self, usual_uv: float) -> None:
        """The scale holds still, unless a page of this size would be far too large or small."""
        near = self.size_uv / 10 < usual_uv < 2 * self.size_uv
        if usual_uv > 0 and not (self.size_uv and (near or self.gain_by_hand)):
            self.size_uv, self.gain_by_hand = next(round_steps(usual_uv)), False

    @property
    def stop(self) -> int:
        return self.start + self.page

    @property
    def band(self) -> Band:
        """What the signal is shown through."""
        return self.filter_band if self.filtered else RAW

    @property
    def filter_band(self) -> Band:
        if self.shown.signal.layout is not Layout.CONTINUOUS:
            return RAW
        return self.typed_band or self.shown.band

    @property
    def sweep(self) -> Sweep | None:
        return self.shown.sweeps[self.sweep_at] if self.shown.sweeps else None

    def seconds(self, sample: int) -> float:
        return self.shown.signal.start_s + sample / self.shown.signal.rate_hz

    def sample(self, seconds: float) -> int:
        return round((seconds - self.shown.signal.start_s) * self.shown.signal.rate_hz)

    def in_page(self) -> range:
        """The places of its sweeps."""
        return range(*(bisect.bisect_left(self._onsets, at) for at in (self.start, self.stop)))

    def go(self, start: int, *, by_hand: bool = False) -> None:
        """The sweep in hand comes along, where the page has one."""
        last = max(self.shown.signal.length - self.page, 0)
        self.start = min(max(start, 0), last)
        if by_hand:
            self.following = self.shown.unfinished and start > last
        if self.sweep_at not in (here := self.in_page()):
            nearest = here.start if self.sweep_at < here.start else here.stop - 1
            self.sweep_at = nearest
        if self.following:
            self.sweep_at = len(self._onsets) - 1
        self.sweep_at = min(max(self.sweep_at, 0), max(len(self._onsets) - 1, 0))

    def step_sweep(self, steps: int) -> None:
        """The page follows the sweep in hand."""
        if self._onsets:
            at = min(max(self.sweep_at + steps, 0), len(self._onsets) - 1)
            self.following = False
            if not self.start <= self._onsets[at] < self.stop:
                self.go(self._onsets[at] - self.page // 4)
            self.sweep_at = at

    def step_channel(self, steps: int) -> None:
        names = self.shown.signal.names
        self.name = names[min(max(names.index(self.name) + steps, 0), len(names) - 1)]

    def _pages(self) -> list[int]:
        signal = self.shown.signal
        most = longest_page(signal)
        if not self.shown.unfinished:
            most = min(most, max(signal.length, _FEWEST_SAMPLES))
        pages = (round(seconds * signal.rate_hz) for seconds in PAGES_S)
        return sorted({min(max(page, _FEWEST_SAMPLES), most) for page in pages})

    def zoom(self, steps: int) -> None:
        """To a longer page or a shorter, about the sweep in hand or else the middle."""
        pages = self._pages()
        at = min(max(bisect.bisect_left(pages, self.page) + steps, 0), len(pages) - 1)
        held = self.sweep_at in self.in_page()
        fixed = self._onsets[self.sweep_at] if held else self.start + self.page // 2
        start = fixed - (fixed - self.start) * pages[at] // self.page
        self.page = pages[at]
        self.go(self.shown.signal.length if self.following else start)
