"""The waves that an average may hold: the response, and what can be taken for it.

Times are in units of the protocol's typical gap between the two peaks (11 ms at the neck, 5.5 ms
under the eye), so the families follow the protocol's windows.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from otolab.engine.methods.vemp.shape import Shape
from otolab.storage.arrays import BoolArray, FloatArray, IntArray

BLOCK = 512  # so many waves stay in the processor's cache
STEP = 0.07  # between the first peaks of neighbouring responses
# Each form is a lobe's width (its SD over the gap), then the trough's depth and the height of a
# rebound, both over the peak's height. A high-pass filter deepens the trough and adds a rebound.
WIDTHS = (0.18, 0.26, 0.37)
RESPONSE_FORMS = (*product(WIDTHS, (0.7, 1.05, 1.55), (0.0,)), *product(WIDTHS, (1.35,), (0.35,)))
PLAIN_FORMS = ((0.2, 1.1, 0.0), (0.31, 1.1, 0.0))
OUTSIDE_WINDOW = 0.02  # how likely a first peak is there, against the middle of its window
RINGING_HZ = (0, *np.geomspace(45, 500, 32))  # a faster one folds back into this range
RINGING_DECAYS_MS = (1.5, 2.5, 4.0, 6.0, 9.0)


@dataclass(frozen=True)
class Family:
    waves: FloatArray  # (samples, waves), the right way up, in 32 bits
    first_ms: FloatArray  # of each wave's peaks; equal for a single lobe
    second_ms: FloatArray
    log_prior: FloatArray  # the chances add up to 1


@dataclass(frozen=True)
class Pairing:
    """Some responses, and the followers that any of them leaves room for."""

    rows: IntArray
    columns: IntArray
    waves: FloatArray  # (samples, those responses)


class Waves:
    """Each family, sampled at `times_ms`."""

    def __init__(self, times_ms: FloatArray, shape: Shape) -> None:
        self._times_ms, self._shape, self._gap_ms = times_ms, shape, shape.typical_gap_ms

    @cached_property
    def responses(self) -> Family:
        """Usual ones are likeliest, but the family reaches well beyond the protocol's windows."""
        low_ms, high_ms = self._shape.first_ms
        firsts_ms = np.arange(
            low_ms - 0.2 * self._gap_ms, self._shape.latest_ms, STEP * self._gap_ms
        )
        gaps_ms = self._gap_ms * np.geomspace(0.44, 1.95, 17)
        family = self._biphasic(firsts_ms, gaps_ms, RESPONSE_FORMS)
        early = (family.first_ms - low_ms) / (high_ms - low_ms)
        wide = np.log((family.second_ms - family.first_ms) / (0.95 * self._gap_ms))
        chance = np.exp(-0.5 * ((early - 0.4) / 0.22) ** 2) + OUTSIDE_WINDOW
        chance[early < 0] *= 0.1  # the stimulus hides half of such a wave, so anything fits it
        chance *= np.exp(-0.5 * (wide / 0.26) ** 2)
        return Family(
            family.waves, family.first_ms, family.second_ms, np.log(chance / chance.sum())
        )

    @cached_property
    def followers(self) -> Family:
        """What may come after a response: a rebound of one lobe, or a second wave like n34–p44."""
        gap_ms, end_ms = self._gap_ms, self._shape.first_ms[1]
        firsts_ms = end_ms + gap_ms * np.arange(0.65, 1.7, 0.1)
        late = self._biphasic(firsts_ms, gap_ms * np.array([0.68, 0.82, 0.98, 1.17]), PLAIN_FORMS)
        at_ms, widths_ms = _grid(
            end_ms + gap_ms * np.arange(0.1, 3, 0.17), gap_ms * np.array([0.28, 0.5])
        )
        lobes = np.exp(-0.5 * ((self._times_ms[:, None] - at_ms) / widths_ms) ** 2)
        # The second wave starts with a negative peak at both sites.
        waves = self._shape.first_sign * np.hstack([-late.waves, _trimmed(lobes)], dtype=np.float32)
        log_prior = np.concatenate([late.log_prior, np.full(len(at_ms), -np.log(len(at_ms)))])
        first_ms, second_ms = (np.append(each, at_ms) for each in (late.first_ms, late.second_ms))
        return Family(waves, first_ms, second_ms, log_prior - np.log(2))

    @cached_property
    def pairings(self) -> list[Pairing]:
        """Responses that end at about the same time. Those with no room for any are left out."""
        responses, found = self.responses, []
        in_order = np.argsort(responses.second_ms)
        for start in range(0, len(in_order), BLOCK):
            rows = in_order[start : start + BLOCK]
            if len(columns := np.flatnonzero(self._has_room(rows[:1]))):
                found.append(Pairing(rows, columns, responses.waves.take(rows, axis=1)))
        return found

    def pair_log_prior(self, rows: IntArray) -> FloatArray:
        """(those responses, followers)."""
        log_prior = self.responses.log_prior[rows, None] + self.followers.log_prior
        return np.where(self._has_room(rows), log_prior, -np.inf).astype(np.float32)

    def _has_room(self, rows: IntArray) -> BoolArray:
        """(those responses, followers). A follower must come well after the second peak."""
        room_ms = self.followers.first_ms - self.responses.second_ms[rows, None]
        return room_ms >= 0.55 * self._gap_ms

    @cached_property
    def narrow(self) -> Family:
        """The reflex of the small muscle behind the ear."""
        low_ms, high_ms = self._shape.first_ms
        firsts_ms = np.arange(low_ms - 1, (low_ms + high_ms) / 2 + 2, 0.4)
        return self._biphasic(firsts_ms, np.array([2.2, 2.7, 3.2, 3.7, 4.3]), PLAIN_FORMS)

    @cached_property
    def ringing(self) -> FloatArray:
        """(waves, samples, 2): oscillations that die away from time zero, as cosine and sine."""
        hz, decays_ms = _grid(np.array(RINGING_HZ), np.array(RINGING_DECAYS_MS))
        envelopes = (self._times_ms >= 0) * np.exp(-np.abs(self._times_ms) / decays_ms[:, None])
        angles = 2e-3 * np.pi * hz[:, None] * self._times_ms
        return np.stack([envelopes * np.cos(angles), envelopes * np.sin(angles)], axis=2)

    def _biphasic(
        self, firsts_ms: FloatArray, gaps_ms: FloatArray, forms: tuple[tuple[float, ...], ...]
    ) -> Family:
        first_ms, gap_ms = _grid(firsts_ms, gaps_ms)
        phases = (self._times_ms[:, None] - first_ms) / gap_ms
        waves = np.empty((len(phases), len(forms) * len(first_ms)), np.float32)
        for part, form in zip(np.split(waves, len(forms), axis=1), forms, strict=True):
            part[:] = self._shape.first_sign * np.interp(phases, *_form(*form), left=0, right=0)
        first_ms, gap_ms = np.tile(first_ms, len(forms)), np.tile(gap_ms, len(forms))
        log_prior = np.full(len(first_ms), -np.log(len(first_ms)))
        return Family(waves, first_ms, first_ms + gap_ms, log_prior)


@lru_cache(maxsize=4)
def waves_at(start_ms: float, step_ms: float, count: int, shape: Shape) -> Waves:
    return Waves(start_ms + step_ms * np.arange(count, dtype=float), shape)


def _form(width: float, depth: float, rebound: float) -> tuple[FloatArray, FloatArray]:
    """Two Gaussian lobes, 1 from peak to trough, on an axis that puts these at 0 and 1."""
    x = np.linspace(-2, 4, 601)
    wave = np.exp(-0.5 * (x / width) ** 2) - depth * np.exp(-0.5 * ((x - 1) / (1.12 * width)) ** 2)
    wave += rebound * np.exp(-0.5 * ((x - 2) / 0.55) ** 2)
    peak, trough = x[wave.argmax()], x[wave.argmin()]
    return (x - peak) / (trough - peak), _trimmed(wave / np.ptp(wave))


def _trimmed(waves: FloatArray) -> FloatArray:
    """Without the far tails, whose products are so small in 32 bits that processors slow down."""
    return np.where(np.abs(waves) < 1e-9, 0.0, waves)


def _grid(rows: FloatArray, columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows))
