"""A file's runs as `qc` judges them, and again without what is left out."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from otolab.engine.browsing.judging import with_result, with_unused
from otolab.engine.browsing.signal import Signal
from otolab.engine.browsing.subject import Shown, cut_epoch
from otolab.engine.catalog.methods import method_named
from otolab.engine.catalog.protocols import load_protocol
from otolab.engine.contracts.channels import rows_named
from otolab.engine.contracts.left_out import LeftOut, Omission
from otolab.engine.contracts.results import AnalysedRun, RunResult
from otolab.engine.contracts.sweeps import Sweeps
from otolab.engine.sessions.continuous import RunCutter
from otolab.engine.sessions.files import analyse_recording
from otolab.engine.sessions.layouts import analyse_sweeps, cut_statuses, cut_sweeps
from otolab.engine.sessions.summary import combined
from otolab.storage.json import jsonable
from otolab.storage.recording import Layout, Recording
from otolab.storage.samples import SamplesOnDisk
from otolab.storage.sweep import Sweep

Reasons = Callable[[str, str], Mapping[Omission, str]]  # for a run's label and response


class FileRuns:
    def __init__(
        self, recording: Recording, protocol: str, settings: Mapping[str, Any], channel: str | None
    ) -> None:
        loaded = load_protocol(protocol)
        self._analysis = analyse_recording(recording, loaded, settings, channel, whole_file=False)
        self._recording, self._method = recording, method_named(loaded.method)
        self.runs = self._analysis.runs

    def shown(self, place: int, reasons: Reasons) -> Shown:
        why = [reasons(run.condition.label, run.protocol.response) for run in self.runs]
        left_out = [LeftOut(tuple(each)) for each in why]
        runs = combined(self._method, [self._followed(*each) for each in enumerate(left_out)])
        run, own = runs[place], self._own(place)
        sweeps = self._sweeps(place, left_out[place])
        shown = Shown(run.label, Signal.of(own), sweeps, cut_epoch(own), left_out=why[place])
        shown = dataclasses.replace(shown, warnings=self._analysis.warnings)
        shown = with_result(shown, run.protocol, run.channel, run.result)
        if own.layout is not Layout.CONTINUOUS:
            return shown
        return with_unused(shown, run.protocol, lambda: self._accepted(place, left_out[place]))

    def _own(self, place: int) -> Recording:
        """Of sweeps that came cut, this run's alone."""
        recording, label = self._recording, self.runs[place].condition.label
        if not recording.sweep_labels:
            return recording
        rows = [at for at, each in enumerate(recording.sweep_labels) if (each or "sweeps") == label]
        return dataclasses.replace(
            recording, samples_uv=recording.samples_uv[rows], sweep_labels=()
        )

    def _rows(self, place: int) -> tuple[list[int], list[str]]:
        """Those that the run is analysed on, with their names."""
        recording, channel = self._recording, self.runs[place].channel
        rows = list(rows_named(recording.channels, channel) if channel else recording.voltage_rows)
        return rows, [recording.channels[row] for row in rows]

    def _sweeps(self, place: int, left_out: LeftOut) -> list[Sweep]:
        own, protocol = self._own(place), self.runs[place].protocol
        if own.layout is Layout.AVERAGES:
            return []
        if own.layout is Layout.SWEEPS:
            return cut_statuses(np.asarray(own.samples_uv), own, protocol, left_out)
        onsets = sorted(self._analysis.onsets[place], key=lambda sweep: sweep.sample)
        return left_out.marked(onsets, protocol, own.rate_hz, self._rows(place)[1])

    def _accepted(self, place: int, left_out: LeftOut) -> Sweeps:
        own, protocol = self._own(place), self.runs[place].protocol
        if own.layout is Layout.SWEEPS:
            return cut_sweeps(own, protocol, None, left_out)
        rows, names = self._rows(place)
        samples_uv = SamplesOnDisk(
            len(rows),
            own.samples_uv.shape[1],
            lambda wanted, start, stop: left_out.flattened(
                own.samples_uv[[rows[at] for at in wanted], start:stop],
                [names[at] for at in wanted],
            ),
        )
        cutter = RunCutter(self._method, samples_uv, own.rate_hz, names)
        return cutter.cut(protocol, self._sweeps(place, left_out))[0]

    def _followed(self, place: int, left_out: LeftOut) -> AnalysedRun[Any]:
        run = self.runs[place]
        if not left_out:
            return run
        sweeps = self._accepted(place, left_out)
        result = analyse_sweeps(self._method, run.protocol, sweeps, run.findings)
        # Through JSON, as a stored result goes.
        result = RunResult.from_json(jsonable(left_out.noted(result, run.result)))
        return dataclasses.replace(run, result=result)
