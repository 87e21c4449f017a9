"""A file's event labels: which run each sweep belongs to, and in which condition."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from otolab.engine.contracts.conditions import Condition
from otolab.engine.contracts.factors import stated_hz, stated_settings
from otolab.engine.contracts.method import Method
from otolab.engine.contracts.protocol import Protocol
from otolab.storage.errors import InputError, Notice
from otolab.storage.recording import Mark, Recording
from otolab.storage.sweep import ACCEPTED, Sweep

MAX_RUNS = 500
_LEVEL = re.compile(r"(?<![\d.,])((?:(?<!\w)-)?\d+(?:\.\d+)?)[ _]*dB", re.IGNORECASE)
_RATE = re.compile(r"(?<![\d.,])(\d+(?:\.\d+)?) */ *s(?:ec)?\b", re.IGNORECASE)
_LOWEST_PITCH_HZ = 100.0  # under it, "5.1 Hz" in a label is the rate of the stimuli


def _is_bad(mark: Mark) -> bool:
    return mark.label.upper().startswith("BAD")


def _concerns(mark: Mark, protocol: Protocol) -> bool:
    """`BAD_artefact/ovemp`, in an export of ours, is for that response alone."""
    response = mark.label.partition("/")[2] if _is_bad(mark) else ""
    return not (response and protocol.response) or response == protocol.response


def sweeps_by_label(
    recording: Recording, method: Method[Any], protocol: Protocol, rows: Sequence[int] | None = None
) -> dict[str, list[Sweep]]:
    """Each run's onsets, with those that `BAD` marks rule out already rejected.

    With the analysed `rows`, marks that concern other channels alone are passed over.
    """
    events = recording.events_on(rows) if rows else recording.events or ()
    marks = [mark for mark in events if _concerns(mark, protocol)]
    before, after = (abs(ms) * recording.rate_hz / 1000 for ms in protocol.epoch_ms)
    spans = [mark for mark in marks if _is_bad(mark) and mark.duration_samples > 1]
    starts = np.array([span.sample - after for span in spans])
    stops = np.array([span.sample + span.duration_samples + before for span in spans])
    runs: dict[str, dict[int, Sweep]] = defaultdict(dict)
    for mark in marks:
        if _is_bad(mark):
            continue
        label, _, variant = mark.label.rpartition("/")
        if not label or variant not in method.variants:
            label, variant = mark.label, ""
        spoilt = bool(spans) and bool(((starts < mark.sample) & (mark.sample < stops)).any())
        runs[label][mark.sample] = Sweep(mark.sample, "marked bad" if spoilt else ACCEPTED, variant)
    lost = [mark for mark in marks if _is_bad(mark) and mark.duration_samples <= 1]
    if not runs and lost and recording.settings:  # an export of ours in which no sweep counted
        runs["stim"] = {}
    if len(runs) == 1:  # only then is it plain whose sweeps the BAD marks stand for
        (sweeps,) = runs.values()
        for mark in lost:
            reason = mark.label[3:].partition("/")[0].strip("_ ").lower()
            sweeps[mark.sample] = Sweep(
                mark.sample, reason if reason != ACCEPTED and reason else "bad"
            )
    return {label: list(sweeps.values()) for label, sweeps in runs.items()}


def _stated(method: Method[Any], protocol: Protocol, label: str) -> dict[str, Any]:
    """What a label such as `500 Hz 118 dB left`, `37 Hz` or `60 dB 11.1/s` states."""
    known = {*protocol.stimulus_settings, *protocol.factors}
    typed, rest = stated_settings(label)
    stated: dict[str, Any] = {name: value for name, value in typed.items() if name in known}
    if len(levels_db := _LEVEL.findall(rest)) == 1:
        stated["level_db"] = float(levels_db[0])
    if len(rates := _RATE.findall(rest)) == 1 and "stimuli_per_s" in known:
        stated["stimuli_per_s"] = float(rates[0])
    frequencies_hz = sorted(set(stated_hz(rest)[0]))
    pitches_hz = [hz for hz in frequencies_hz if hz >= _LOWEST_PITCH_HZ]
    if method.varied_setting.endswith("_hz"):  # a modulation, which is slower than its carrier
        if len(frequencies_hz) in (1, 2):
            stated[method.varied_setting] = frequencies_hz[0]
        pitches_hz = frequencies_hz[1:]
    if len(pitches_hz) == 1 and protocol.frequency_setting:
        stated[protocol.frequency_setting] = pitches_hz[0]
    words = re.findall(r"[^\W\d_]+", rest.lower())
    # A lone letter is a side only beside a level: `R 1` is a response button in BrainVision.
    sides = {side for side in ("left", "right") if side in words or (stated and side[0] in words)}
    if len(sides) == 1:
        stated["side"] = sides.pop()
    return stated


def labelled_conditions(
    source: str,
    method: Method[Any],
    protocol: Protocol,
    labels: Collection[str],
    told: Collection[str],
) -> list[Condition]:
    """A condition for each label.

    A setting that we were `told` outranks the labels. But where they differ in the stimulus, they
    stand: one typed value must not make two frequencies one.
    """
    if len(labels) > MAX_RUNS:
        raise InputError(
            f"{source} has {len(labels)} different event labels, and each would be a run. "
            "Give the sweeps of a run one label, or name a channel with --trigger."
        )
    stated = {label: _stated(method, protocol, label) for label in labels}

    def is_settled(name: str) -> bool:
        values = {settings[name] for settings in stated.values() if name in settings}
        agreed = len(values) == 1 or name in ("level_db", "side")
        return name in told and getattr(protocol, name) is not None and agreed

    return [
        Condition(label, {name: value for name, value in settings.items() if not is_settled(name)})
        for label, settings in stated.items()
    ]


def unstated_factors(
    protocol: Protocol, conditions: Collection[Condition], told: Collection[str]
) -> list[Notice]:
    """A warning for each of the protocol's factors whose value in some run is only assumed."""
    notices = []
    for name, values in protocol.factors.items():
        silent = [condition.label for condition in conditions if name not in condition.settings]
        assumed = getattr(protocol, name)
        if silent and len(values) > 1 and name not in told and assumed not in (None, "both"):
            text = (
                f"The label {silent[0]!r} does not give {name}, so it is taken as {assumed}. "
                f"Put {name}=VALUE in each label, or give it with --set."
            )
            notices.append(Notice("factor_assumed", text))
    return notices
