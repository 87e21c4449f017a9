"""One run in progress: its responses' sweeps, and whether it has enough."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from otolab.engine.acquisition.messages import Planned, RunProgress
from otolab.engine.acquisition.writer import Writer
from otolab.engine.contracts.conditions import Condition, Trial
from otolab.engine.contracts.findings import PersonFindings
from otolab.engine.contracts.left_out import NOTHING_LEFT_OUT, LeftOut
from otolab.engine.contracts.method import Method
from otolab.engine.contracts.protocol import Protocol
from otolab.engine.contracts.sweeper import SURPLUS, Sweeper
from otolab.engine.contracts.sweeps import Sweeps
from otolab.engine.hardware.rigs.base import Block
from otolab.storage.arrays import FloatArray
from otolab.storage.errors import InputError
from otolab.storage.records import Run, RunState
from otolab.storage.sweep import ACCEPTED, Sweep

_ONSET_OVERDUE_S = 2.5
_MISSING_ONSETS = 5
_FRUITLESS_S = 60.0


@dataclass(frozen=True)
class Ending:
    state: RunState
    reason: str = ""


@dataclass(frozen=True)
class _Queued:
    """A trial that the rig has, and whose onset it has not told yet."""

    at_sample: int
    trial: Trial
    status: str = ACCEPTED


@dataclass
class LiveResponse:
    protocol: Protocol
    sweeper: Sweeper
    ending: Ending | None = None  # set once it has enough
    left_out: LeftOut = NOTHING_LEFT_OUT  # by the operator; it is still delivered and stored
    fruitful_at: int = field(default=0, init=False)  # the sample of its last accepted sweep


class ActiveRun:
    """Sample numbers are the session's, but the sweepers count from the run's start."""

    def __init__(
        self,
        record: Run,
        responses: Sequence[LiveResponse],
        method: Method[Any],
        findings: PersonFindings,
        writer: Writer,
    ) -> None:
        self.record, self.responses, self.findings = record, responses, findings
        self.condition = Condition.from_json(record.condition)
        # The first response leads. Its protocol also holds all that the responses share.
        self.protocol, self.sweeper = responses[0].protocol, responses[0].sweeper
        self.deciding = responses if self.protocol.wait_for_all else responses[:1]
        self.cue_texts = method.cue_texts(self.protocol)
        self._method, self._writer = method, writer
        self._looks = {each.protocol.response: method.looks(each.protocol) for each in responses}
        self._queued: dict[int, _Queued] = {}
        self._missing = 0

    def samples(self, ms: float) -> int:
        return round(ms * self.protocol.rate_hz / 1000)

    @property
    def accepted(self) -> int:
        """Of the response that the run waits for longest."""
        return min(each.sweeper.accepted for each in self.deciding)

    @property
    def is_whole(self) -> bool:
        return self.accepted >= self.protocol.sweeps

    @property
    def wants_more(self) -> bool:
        """False once the sweeps that are under way could complete it."""
        queued = sum(each.status == ACCEPTED for each in self._queued.values())
        return any(
            each.sweeper.accepted + each.sweeper.waiting + queued < self.protocol.sweeps
            for each in self.deciding
        )

    def counted(self, response: LiveResponse) -> Sweeps:
        """Its accepted sweeps, less those that the operator has left out."""
        sweeper, start = response.sweeper, self.record.start_sample
        return response.left_out.taken_from(
            sweeper.sweeps(), response.protocol, sweeper.raw_channels, start
        )

    def go_on(self, position: int) -> None:
        self._missing = 0
        for each in self.responses:
            each.fruitful_at = position

    def queued(self, tag: int, at_sample: int, trial: Trial) -> None:
        self._queued[tag] = _Queued(at_sample, trial)

    def interrupt(self) -> None:
        """The sound has been cut: no sweep that was under way can count."""
        self._drop_waiting("interrupted")
        self._queued = {
            tag: dataclasses.replace(queued, status="interrupted")
            for tag, queued in self._queued.items()
        }

    def flag(self, cue_is_up: bool) -> None:
        if self._queued and cue_is_up:  # its onset has not been told yet
            tag = min(self._queued)
            self._queued[tag] = dataclasses.replace(self._queued[tag], status="flagged")
            return
        lead, *others = self.responses
        if (sweep := lead.sweeper.reject_latest("flagged")) is None:
            raise InputError("This run has no sweep to flag yet.")
        self._store(lead, [sweep])
        for each in others:
            if same := each.sweeper.reject_latest("flagged", sweep.sample):
                self._store(each, [same])
        for each in self.responses:
            each.ending = None

    def push(self, samples_uv: FloatArray) -> None:
        for each in self.responses:
            each.sweeper.push(samples_uv)

    def take(self, block: Block, position: int, offset: int, sounding: bool) -> Ending | None:
        """Take in the block that ends at `position`. The rig's sample 0 is the session's `offset`.

        Returns how the run ends, if it now has enough.
        """
        self.push(block.samples_uv)
        shift = offset - self.record.start_sample
        for first, stop in block.dropouts:
            for each in self.responses:
                each.sweeper.drop_out(first + shift, stop + shift)
        for sweep in self._onsets(block, position, offset, sounding):
            for each in self.responses:
                each.sweeper.expect(sweep)
        for each in self.responses:
            for sweep in each.sweeper.collect():
                self._store(each, [sweep])
                if sweep.status == ACCEPTED and any(each is one for one in self.deciding):
                    each.fruitful_at = position
                    each.ending = self._enough(each) or each.ending
                    if self._ending():
                        break
        if block.ended:
            return self._ending() or Ending(RunState.ENDED, "The replay has no more sweeps.")
        return self._ending()

    def _onsets(self, block: Block, position: int, offset: int, sounding: bool) -> list[Sweep]:
        sweeps, delay = [], self.samples(self.protocol.acoustic_delay_ms)
        for onset in block.onsets:
            sample = onset.sample + offset - self.record.start_sample
            if onset.tag is None and sounding:
                sweeps.append(Sweep(sample, onset.status or ACCEPTED, onset.variant))
            elif onset.tag is not None and (queued := self._queued.pop(onset.tag, None)):
                status, trial = onset.status or queued.status, queued.trial
                sweeps.append(Sweep(sample + delay, status, trial.variant, trial.detail))
                self._missing = 0
        overdue = position - self.samples(_ONSET_OVERDUE_S * 1000)
        for tag in [tag for tag, queued in self._queued.items() if queued.at_sample < overdue]:
            if (queued := self._queued.pop(tag)).status != "interrupted":
                sample = queued.at_sample - self.record.start_sample
                sweeps.append(Sweep(sample, "no_onset", "", queued.trial.detail))
                self._missing += 1
        return sweeps

    def _enough(self, response: LiveResponse) -> Ending | None:
        protocol, sweeper = response.protocol, response.sweeper
        if sweeper.accepted >= protocol.sweeps:
            return Ending(RunState.COMPLETE)
        if sweeper.accepted in self._looks[protocol.response]:
            reason = self._method.stop_reason(protocol, self.counted(response), self.findings)
            return Ending(RunState.STOPPED_EARLY, reason) if reason else None
        return None

    def _ending(self) -> Ending | None:
        endings = [each.ending for each in self.deciding if each.ending]
        if len(endings) < len(self.deciding):
            return None
        return next((ending for ending in endings if ending.reason), endings[0])

    def trouble(self, position: int) -> str | None:
        """The reason to pause this run, or None if it can go on."""
        if self._missing >= _MISSING_ONSETS:
            return "Stimulus onsets do not come back. Check the loopback or trigger cable."
        for each in self.deciding:
            start_ms, stop_ms = each.protocol.epoch_ms
            if position - each.fruitful_at > self.samples(_FRUITLESS_S * 1000 + stop_ms - start_ms):
                whose = f" of {each.protocol.response}" if each.protocol.response else ""
                return (
                    f"No sweep{whose} was accepted for a minute. "
                    "Check the electrodes, the posture and any trigger cable."
                )
        return None

    def close(self) -> None:
        """Sweeps that are not whole yet were more than the run needed."""
        self._drop_waiting(SURPLUS)

    def progress(self, planned: Planned, waiting: bool) -> RunProgress:
        left_s = planned.duration_s * max(0.0, 1 - self.accepted / self.protocol.sweeps)
        accepted, rejected = self.accepted, dict(self.sweeper.rejected)
        if any(each.left_out for each in self.deciding):
            counted = [self.counted(each) for each in self.deciding]
            accepted, rejected = min(map(len, counted)), dict(counted[0].rejected)
        record = self.record
        return RunProgress(record.id, record.number, planned, accepted, rejected, left_s, waiting)

    def _drop_waiting(self, status: str) -> None:
        for each in self.responses:
            self._store(each, each.sweeper.drop_waiting(status))

    def _store(self, response: LiveResponse, sweeps: Iterable[Sweep]) -> None:
        run_id, start, key = self.record.id, self.record.start_sample, response.protocol.response
        rows = [Sweep(s.sample + start, s.status, s.variant, s.detail) for s in sweeps]
        if rows:
            self._writer.later(lambda db: db.runs.put_sweeps(run_id, rows, key))
