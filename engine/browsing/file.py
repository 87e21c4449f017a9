"""Another recorder's file. Nothing is stored, not even what is left out."""

from __future__ import annotations

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otolab.engine.browsing.signal import Signal
from otolab.engine.browsing.subject import Shown, Subject, cut_epoch, in_order, likely_epoch
from otolab.storage.formats import require_unit
from otolab.storage.formats.events import is_bad
from otolab.storage.recording import Layout, Recording
from otolab.storage.sweep import ACCEPTED, Sweep

if TYPE_CHECKING:
    from otolab.engine.browsing.file_runs import FileRuns
    from otolab.engine.contracts.left_out import Omission

_MOST_LABELS = 100


@dataclass
class OpenFile:
    """What the runs of one file share."""

    recording: Recording
    protocol: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    channel: str | None = None
    # By run: what is left out, with why, and of which response; None is of all.
    left_out: dict[str, dict[tuple[Omission, str | None], str]] = field(
        default_factory=lambda: defaultdict(dict)
    )

    @cached_property
    def runs(self) -> FileRuns | None:
        if self.protocol is None:
            return None
        from otolab.engine.browsing.file_runs import FileRuns

        return FileRuns(self.recording, self.protocol, self.settings, self.channel)

    @cached_property
    def labels(self) -> list[str]:
        """Of its stimuli, the commonest first."""
        events = self.recording.events or ()
        counts = Counter(mark.label for mark in events if not is_bad(mark))
        return [label for label, _ in counts.most_common(_MOST_LABELS)]

    def reasons(self, label: str, response: str) -> dict[Omission, str]:
        made = self.left_out[label].items()
        return {omission: why for (omission, of), why in made if of in (None, response)}


class FileSubject(Subject):
    stored = False

    def __init__(self, file: OpenFile, place: int = 0) -> None:
        """`place` is among the file's runs; or with no protocol, among its labels."""
        require_unit(file.recording)
        self._file, self._place = file, place
        self.title, self.simulated = Path(file.recording.source).name, file.recording.simulated

    @property
    def _label(self) -> str:
        return self._file.labels[self._place] if self._place < len(self._file.labels) else ""

    def glance(self) -> Shown:
        recording, label = self._file.recording, self._label
        if recording.layout is Layout.SWEEPS:
            epoch = cut_epoch(recording)
            count = len(recording.samples_uv)
            sweeps = [Sweep(place * epoch.length + epoch.before) for place in range(count)]
        else:
            onsets = {mark.sample for mark in recording.events or () if mark.label == label}
            sweeps = [Sweep(onset) for onset in sorted(onsets)]
            epoch = likely_epoch(sweeps, recording.rate_hz)
        return self._with_marks(Shown(label, Signal.of(recording), sweeps, epoch, tested=False))

    def _with_marks(self, shown: Shown) -> Shown:
        """Each event that is not one of its sweeps."""
        recording, own = self._file.recording, {sweep.sample for sweep in shown.sweeps}
        events = recording.events or ()
        spoilt = [mark for mark in events if is_bad(mark) and mark.duration_samples > 1]
        others = (mark for mark in events if mark.sample not in own)
        return dataclasses.replace(
            shown,
            marks=in_order([*others, *recording.notes]),
            bad_spans=[(x.sample, x.sample + x.duration_samples) for x in spoilt if not x.channels],
            warnings=tuple(dict.fromkeys((*shown.warnings, *recording.warnings))),
        )

    def judge(self) -> Shown:
        file = self._file
        if file.runs:
            return self._with_marks(file.runs.shown(self._place, file.reasons))
        shown, reasons = self.glance(), file.reasons(self._label, "")
        if not reasons:
            return shown
        from otolab.engine.contracts.left_out import LEFT_OUT, LeftOut

        hits, before = LeftOut(tuple(reasons)).hits, shown.epoch.before
        sweeps = [
            Sweep(
                x.sample,
                LEFT_OUT if hits(x.sample, before, shown.epoch.length - before) else ACCEPTED,
            )
            for x in shown.sweeps
        ]
        return dataclasses.replace(shown, sweeps=sweeps, left_out=reasons)

    def leave_out(self, omission: Omission, who: str, why: str, *, out: bool = True) -> None:
        label, response = self._label, ""
        if runs := self._file.runs:
            run = runs.runs[self._place]
            label, response = run.condition.label, run.protocol.response
        key = (omission, response if omission.what == "sweep" else None)
        self._file.left_out[label].pop(key, None)
        if out:
            self._file.left_out[label][key] = why

    def choices(self) -> list[tuple[str, Subject]]:
        file = self._file
        labels = [run.label for run in file.runs.runs] if file.runs else file.labels
        return [(label, FileSubject(file, place)) for place, label in enumerate(labels)]
