"""Analysing a file with a protocol, or without one, checking its channels."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otolab.engine.catalog.methods import method_named
from otolab.engine.contracts.channels import derivation, unanalysed_channels
from otolab.engine.contracts.conditions import Condition
from otolab.engine.contracts.findings import PersonFindings, person_findings
from otolab.engine.contracts.method import Method, Progress
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.results import AnalysedRun, RunResult, Summary, WholeFile
from otolab.engine.contracts.settings import setting_name
from otolab.engine.dsp.emg import EmgMeasures, rest_and_activity
from otolab.engine.dsp.quality import ChannelQuality, channel_quality
from otolab.engine.figures.spec import Panel, Plot, Series
from otolab.engine.sessions.continuous import RunCutter
from otolab.engine.sessions.labels import labelled_conditions, sweeps_by_label, unstated_factors
from otolab.engine.sessions.layouts import analyse_averages, analyse_sweeps, cut_sweeps
from otolab.engine.sessions.summary import combined, summarised, with_factors
from otolab.storage.errors import InputError, Notice
from otolab.storage.formats import choose_channel, choose_rows, require_unit
from otolab.storage.formats.channels import find_rows, name_of_rows
from otolab.storage.formats.events import is_bad
from otolab.storage.json import jsonable
from otolab.storage.recording import Layout, Recording, Waveform
from otolab.storage.samples import channel_or_difference, only_rows
from otolab.storage.sweep import Sweep

_FILE_FAULTS = ("mains", "clipping", "flat", "gap", "implausible_unit")
_UNFINISHED_SESSION = ("few_runs", "few_sweeps", "incomplete", "no_asymmetry", "no_control")
_MOST_EMG_CHANNELS = 16  # a file with more is an EEG


@dataclass(frozen=True)
class FileAnalysis:
    """Has `runs` (with a protocol), `whole` (a method that takes files whole) or `channels`."""

    source: str
    protocol: Protocol | None
    simulated: bool
    warnings: tuple[Notice, ...]
    runs: tuple[AnalysedRun[Any], ...] = ()
    summary: Summary = field(default_factory=Summary)
    whole: WholeFile | None = None
    channels: tuple[ChannelQuality, ...] = ()
    preview: Plot | None = None
    emg: Mapping[str, tuple[EmgMeasures, EmgMeasures]] = field(
        default_factory=dict
    )  # rest, activity
    onsets: tuple[Sequence[Sweep], ...] = ()  # of each run, as judged, if it is to be stored

    def public(self, waveforms: bool = False) -> dict[str, Any]:
        """The object that `qc --json` prints."""
        name = self.protocol.name if self.protocol else None
        head = {"source": self.source, "protocol": name, "simulated": self.simulated}
        body: Mapping[str, Any]
        if self.whole:
            body = self.whole.measures
        elif self.protocol:
            body = {
                "runs": [run.public(waveforms) for run in self.runs],
                "summary": self.summary.public(),
            }
        else:
            channels = []
            for channel in self.channels:
                rest, activity = self.emg.get(channel.name, (None, None))
                channels.append({**jsonable(channel), "rest": rest, "activity": activity})
            body = {"runs": [], "channels": channels}
        return dict(jsonable({**head, "warnings": self.all_warnings, **body}))

    @property
    def all_warnings(self) -> tuple[Notice, ...]:
        """The file's, and its summary's but for those that ask for more runs in this session."""
        doubts = (each for each in self.summary.warnings if each.code not in _UNFINISHED_SESSION)
        return (*self.warnings, *doubts)

    def panels(self) -> list[Panel]:
        """The whole file in pictures: a lone run's own, or the summary of several."""
        if self.whole:
            return list(self.whole.panels)
        if self.protocol is None:
            return [self.preview] if self.preview else []
        method = method_named(self.protocol.method)
        each = [method.panels(run.protocol, run.result) for run in self.runs]
        if len(each) == 1:
            return each[0]
        return list(self.summary.panels) or [panels[0] for panels in each if panels]


def check_channels(recording: Recording, channel: str | None = None) -> FileAnalysis:
    require_unit(recording)
    if channel:
        chosen = choose_rows(recording, channel)
        names = [name_of_rows(recording.channels, chosen)]
        samples_uv = channel_or_difference(recording.samples_uv, chosen)
    elif rows := recording.voltage_rows:
        names = [recording.channels[row] for row in rows]
        samples_uv = only_rows(recording.samples_uv, rows)
    else:
        raise InputError(f"{recording.source} has no channel of voltages to check.")
    quality = channel_quality(samples_uv, recording.rate_hz, names, recording.mains_hz)
    shown = samples_uv[0, : round(10 * recording.rate_hz)]
    times_s = recording.start_ms / 1000 + np.arange(len(shown)) / recording.rate_hz
    preview = Plot(f"{names[0]}, from the start", "Time (s)", "µV", (Series(times_s, shown),))
    emg = {}
    if recording.layout is Layout.CONTINUOUS and len(names) <= _MOST_EMG_CHANNELS:
        each = (only_rows(samples_uv, [row]) for row in range(len(names)))
        split = (rest_and_activity(channel_uv, recording.rate_hz) for channel_uv in each)
        emg = {name: found for name, found in zip(names, split, strict=True) if found}
    return FileAnalysis(
        recording.source,
        None,
        recording.simulated,
        recording.warnings,
        channels=tuple(quality),
        preview=preview,
        emg=emg,
    )


def file_protocol(
    recording: Recording, protocol: Protocol, settings: Mapping[str, Any] | None = None
) -> Protocol:
    """The protocol as it applies to this file. The user's `settings` have the last word."""
    stated: dict[str, Any] = {"level_db": None}  # a file's level is not the protocol's to say
    if recording.mains_hz:
        stated["mains_hz"] = recording.mains_hz
    if recording.settings.get("method", protocol.method) == protocol.method:
        known = type(protocol).model_fields.keys() - {"name", "title"}
        stated |= {key: value for key, value in recording.settings.items() if key in known}
    # A far lower corner is only the amplifier's coupling, and leaves ours still to apply.
    filtered = recording.highpass_hz and recording.highpass_hz >= protocol.highpass_hz / 10
    protocol = protocol.with_settings(stated, recording.source)
    if filtered:
        protocol = protocol.as_typed({"highpass_hz": 0}, recording.source)
    return protocol.as_typed(settings or {})


def with_file_channels(
    recording: Recording, protocol: Protocol, channel: str | None
) -> tuple[Protocol, list[int]]:
    """The protocol with its channels spelt as a continuous file has them, and the rows it needs.

    Without responses, the row to analyse comes first.
    """
    names = recording.channels
    if not protocol.responses:
        usual = (protocol.channels[0], *method_named(protocol.method).usual_channels)
        if protocol.all_channels:
            first = choose_channel(recording, channel, usual)
            return protocol, [first, *(row for row in recording.voltage_rows if row != first)]
        chosen = choose_rows(recording, channel, usual)
        return protocol.with_settings({"channels": [name_of_rows(names, chosen)]}), list(chosen)
    if channel is not None and len(protocol.responses) > 1:
        raise InputError(
            f"{protocol.name} has several responses, so --channel does not say enough. Use "
            f"--set responses.{protocol.responses[0].name}.channel={channel} for each."
        )

    def spelt(wanted: str) -> str:
        if channel is None and not find_rows(names, wanted):
            return wanted  # refused later, if a run needs it: a file may hold one side alone
        return name_of_rows(names, choose_rows(recording, channel or wanted))

    responses = []
    for response in protocol.responses:
        wanted = response.channel or protocol.channels[0]
        found = {s: spelt(wanted[s]) for s in wanted} if isinstance(wanted, dict) else spelt(wanted)
        responses.append({**response.model_dump(), "channel": found})
    return protocol.with_settings({"responses": responses}), recording.voltage_rows


@dataclass(frozen=True)
class _File:
    """A recording, with what it takes to analyse it."""

    recording: Recording
    method: Method[Any]
    protocol: Protocol
    told: Collection[str]  # settings that were typed, or that an export of ours carries
    age_years: float | None

    def conditions(self, labels: Collection[str]) -> list[Condition]:
        source = self.recording.source
        return labelled_conditions(source, self.method, self.protocol, labels, self.told)

    def responses(self, condition: Condition) -> Iterator[tuple[Protocol, PersonFindings]]:
        for each in self.protocol.for_run(condition.settings, f"the label {condition.label!r}"):
            yield each, person_findings(each, self.age_years)


def _continuous(
    file: _File, rows: Sequence[int]
) -> tuple[list[AnalysedRun[Any]], list[list[Sweep]], list[Notice]]:
    """The runs, the judged onsets of each, and what is wrong with the signal of their channels."""
    recording, method = file.recording, file.method
    labelled = sweeps_by_label(recording, method, file.protocol)
    if not labelled:
        raise InputError(
            f"{recording.source} has no stimulus events, so it cannot be cut into sweeps. Name its "
            "trigger channel with --trigger; for an average give --layout average; or leave out "
            "--protocol to check the signal alone."
        )
    names = [recording.channels[row] for row in rows]
    cutter = RunCutter(method, only_rows(recording.samples_uv, rows), recording.rate_hz, names)
    any_bad = any(map(is_bad, recording.events or ()))  # else all responses have the same onsets
    runs, judged, analysed, marked = [], [], {}, {}
    for condition in file.conditions(labelled):  # in order of time
        for protocol, findings in file.responses(condition):
            source = derivation(names, protocol)
            analysed[source] = protocol
            if (key := (source, protocol.response)) not in marked:
                used = [rows[at] for at in source.rows or ()]
                marked[key] = (
                    sweeps_by_label(recording, method, protocol, used) if any_bad else labelled
                )
            sweeps, onsets = cutter.cut(protocol, marked[key][condition.label])
            result = analyse_sweeps(method, protocol, sweeps, findings)
            channel = None if protocol.all_channels else source.names[0]
            runs.append(AnalysedRun(condition, protocol, result, channel, findings))
            judged.append(onsets)
    faults = []
    for source, protocol in analysed.items():
        (quality,) = channel_quality(
            only_rows(cutter.analysed(protocol), [0]),
            recording.rate_hz,
            source.names[:1],
            file.protocol.mains_hz,
        )
        faults += [warning for warning in quality.warnings if warning.code in _FILE_FAULTS]
    return runs, judged, faults


def _cut_sweeps(file: _File) -> list[AnalysedRun[Any]]:
    labels = [label or "sweeps" for label in file.recording.sweep_labels or [""]]
    runs = []
    for condition in file.conditions(dict.fromkeys(labels)):
        for protocol, findings in file.responses(condition):
            sweeps = cut_sweeps(file.recording, protocol, condition.label)
            result = file.method.analyse(protocol, sweeps, findings)
            runs.append(AnalysedRun(condition, protocol, result, None, findings))
    return runs


def _averages(file: _File, channel: str | None) -> list[AnalysedRun[Any]]:
    recording = file.recording
    waveforms: Sequence[Waveform] = recording.waveforms
    if channel is not None:
        name = recording.channels[choose_channel(recording, channel, ())]
        waveforms = [waveform for waveform in waveforms if waveform.name == name]
    groups = defaultdict(list)
    for waveform in waveforms:
        groups[waveform.run].append(waveform)
    runs = []
    for labelled in file.conditions(groups):
        group = groups[labelled.label]
        # Readers know their own formats' sides.
        settings = {key: value for key, value in labelled.settings.items() if key != "side"}
        stated = {"level_db": group[0].level_db, "side": group[0].side}
        settings |= {key: value for key, value in stated.items() if value is not None}
        condition = Condition(labelled.label, settings)
        for protocol, findings in file.responses(condition):
            result = analyse_averages(file.method, protocol, recording, group, findings)
            runs.append(AnalysedRun(condition, protocol, result, None, findings))
    return runs


def analyse_recording(
    recording: Recording,
    protocol: Protocol,
    settings: Mapping[str, Any] | None = None,
    channel: str | None = None,
    progress: Progress = lambda stage, share: None,
    *,
    whole_file: bool = True,
    age_years: float | None = None,
) -> FileAnalysis:
    """`protocol` as loaded, and `settings` as typed: they outrank what the file says.

    Unless `whole_file`, even a method that takes files whole goes run by run, and the results are
    each run's own, as they are stored.
    """
    require_unit(recording)
    protocol = file_protocol(recording, protocol, settings)
    method = method_named(protocol.method)
    warnings = [*recording.warnings]
    if whole_file and (whole := method.analyse_file(protocol, recording, progress)):
        said = (*warnings, *whole.warnings)
        return FileAnalysis(recording.source, protocol, recording.simulated, said, whole=whole)

    judged: list[list[Sweep]] = []
    told = {setting_name(key) for key in (*recording.settings, *(settings or {}))}
    if recording.layout is Layout.CONTINUOUS:
        if not recording.settings:
            warnings += unanalysed_channels(protocol)
        protocol, rows = with_file_channels(recording, protocol, channel)
        runs, judged, faults = _continuous(
            _File(recording, method, protocol, told, age_years), rows
        )
        known = {warning.code for warning in warnings}
        warnings += [fault for fault in faults if fault.code not in known]
    elif len(protocol.responses) > 1:
        raise InputError(
            f"{recording.source} holds {recording.layout}, and {protocol.name} needs a continuous "
            "recording for its responses. Judge one at a time, with its own protocol and --channel."
        )
    else:
        file = _File(recording, method, protocol, told, age_years)
        runs = (
            _averages(file, channel) if recording.layout is Layout.AVERAGES else _cut_sweeps(file)
        )
    warnings += unstated_factors(protocol, [run.condition for run in runs], told)

    # Through JSON, as a stored result goes, so that a file and a session combine the same numbers.
    runs = [dataclasses.replace(r, result=RunResult.from_json(jsonable(r.result))) for r in runs]
    runs = with_factors(method, runs)
    if whole_file:
        runs = combined(method, runs)
    summary = summarised(method, protocol, runs)
    return FileAnalysis(
        recording.source,
        protocol,
        recording.simulated,
        tuple(warnings),
        tuple(runs),
        summary,
        onsets=() if whole_file else tuple(judged),
    )
