"""Which waves an average holds.

The test across sweeps says that something repeats. Here each account of the average is weighed:
a response, a late wave, an artefact, or several of them. An account's weight is its prior chance
times its likelihood in the run's own noise, summed over the waves of its families.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from otolab.engine.dsp.peaks import smooth
from otolab.engine.methods.vemp.shape import Shape
from otolab.engine.methods.vemp.waves import BLOCK, STEP, Waves, waves_at
from otolab.storage.arrays import BoolArray, FloatArray

# No real wave has just the form of ours. This share of its height counts as noise, so that the
# misfit of a large response is not taken for another wave.
MISFIT = 0.1
TAIL = 0.015  # and this share of its largest peak, anywhere after the stimulus
# The log of each prior chance, against that of a plain response.
LOG_INVERTED = np.log(0.03)
LOG_FOLLOWER = np.log(0.04)
LOG_LATE_WAVE_ALONE = np.log(0.02)
LOG_NARROW = np.log(0.015)
LOG_RINGING_SEEN = np.log(0.3)  # it is plain in the stretch that the test leaves out
LOG_RINGING_UNSEEN = np.log(1e-5)
LOG_FREE_SIZE = -2.0  # what each fitted amplitude costs
NEGLIGIBLE = 8.0  # log weight; a follower's prior and size cost a pair another 11 or more
SAME_SHAPE = 1e-5  # shapes that differ by less than this share count as one
STRONG_RINGING = 25.0  # from this log likelihood, its frequency and decay are fitted finely


@dataclass(frozen=True)
class Average:
    """An average at about 1 kHz, and what is known of its noise."""

    times_ms: FloatArray
    values_uv: FloatArray
    usable: BoolArray  # free of the stimulus
    covariance: FloatArray  # (samples, samples), of the noise in `values_uv`
    nuisance: FloatArray  # (samples, shapes) that mean nothing, such as an offset

    @property
    def noise_uv(self) -> float:
        return float(np.sqrt(self.covariance[0, 0]))

    def centred_uv(self, shape: Shape) -> FloatArray:
        """The values about their baseline. In a short sweep most samples hold the response."""
        quiet = self.usable & ((self.times_ms < 0) | (self.times_ms > shape.over_ms))
        baseline = quiet if quiet.sum() >= 3 else self.usable
        return self.values_uv - float(np.median(self.values_uv[baseline]))


@dataclass(frozen=True)
class Intruder:
    """A wave that is not the response."""

    kind: Literal["ringing", "narrow", "late"]
    wave_uv: FloatArray  # as fitted, at the average's times
    shapes: FloatArray  # (samples, shapes) to which a test should be blind
    peaks_ms: tuple[float, float] | None = None


@dataclass(frozen=True)
class Response:
    """The chance of each possible pair of peaks."""

    first_ms: FloatArray
    second_ms: FloatArray
    chances: FloatArray  # they add up to 1
    inverted: bool
    step_ms: float  # of the grid of peaks


@dataclass(frozen=True)
class Explanation:
    response: Response | None
    intruders: tuple[Intruder, ...] = ()
    log_weight: float = 0.0  # against noise alone


class _Fit(NamedTuple):
    """Least squares on the samples in which the waves lie, once their noise is made white."""

    whitener: FloatArray  # (values, samples); it is blind to what is fitted already
    values: FloatArray  # the average, whitened

    def without(self, shapes: FloatArray) -> "_Fit":
        white = self.whitener @ shapes
        fitter = np.linalg.pinv(white, SAME_SHAPE)
        return _Fit(*(each - white @ (fitter @ each) for each in self))

    def sizes(self, shapes: FloatArray) -> FloatArray:
        sizes: FloatArray = np.linalg.pinv(self.whitener @ shapes, SAME_SHAPE) @ self.values
        return sizes

    def scores(self, waves: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each wave's size in standard errors, and its norm, which is one over that error.

        A wave that lies almost all outside the sweep gets a larger norm, and so explains little.
        """
        whitener = self.whitener.astype(np.float32)
        blocks = (whitener @ waves[:, at : at + BLOCK] for at in range(0, waves.shape[1], BLOCK))
        squares = np.concatenate([np.einsum("ij,ij->j", x, x) for x in blocks], dtype=float)
        norms = np.sqrt(np.maximum(squares, 0.003 * squares.max() + 1e-30))
        return (self.values @ self.whitener).astype(np.float32) @ waves / norms, norms


def explain(average: Average, shape: Shape) -> Explanation:
    """The weightiest account, given that the average holds more than noise."""
    times_ms = average.times_ms
    near = (times_ms >= 0) & (times_ms <= shape.latest_ms + 3 * shape.typical_gap_ms)
    start_ms, step_ms = round(times_ms[near][0], 6), round(times_ms[1] - times_ms[0], 9)
    waves = waves_at(start_ms, step_ms, int(near.sum()), shape)
    fit = _fit(average, near, shape)

    plain, plain_shapes = _response_or_late_wave(fit, waves, shape, needed=True)
    best = plain
    for propose in (_ringing, _narrow):
        # An intruder may lie beside the response, or be most of what was taken for one.
        beside = propose(fit.without(plain_shapes), waves, average, near, shape)
        instead = propose(fit, waves, average, near, shape)
        for proposal, needed_weight in ((beside, 0.0), (instead, max(0.0, plain.log_weight / 2))):
            if proposal is not None and proposal.log_weight > needed_weight:
                account = _with_intruder(fit, waves, shape, proposal)
                if _starts_in_sight(account.intruders[0], average, near, shape):
                    best = max(best, account, key=lambda each: each.log_weight)
    return replace(best, intruders=tuple(_on_all_samples(each, near) for each in best.intruders))


def _starts_in_sight(intruder: Intruder, average: Average, near: BoolArray, shape: Shape) -> bool:
    """Ringing is loudest at first. If the average is quiet there, it only cancels a wave."""
    if intruder.kind != "ringing":
        return True
    early = average.times_ms[near] < shape.artefact_ms + 3
    fitted_uv = intruder.wave_uv[early & average.usable[near]]
    seen_uv = np.abs(average.centred_uv(shape)[near][early]).max(initial=0.0)
    return bool(np.abs(fitted_uv).max(initial=0.0) <= 1.5 * seen_uv + 2 * average.noise_uv)


def _fit(average: Average, near: BoolArray, shape: Shape) -> _Fit:
    times_ms, usable = average.times_ms, average.usable
    values_uv = np.where(usable, average.centred_uv(shape), 0.0)
    reach = 0.15 * shape.typical_gap_ms / (times_ms[1] - times_ms[0])
    tail_uv = TAIL * np.abs(values_uv).max() * (times_ms > 0)
    heights_uv = np.hypot(MISFIT * np.sqrt(smooth(values_uv**2, reach)), tail_uv)
    apart = (times_ms[:, None] - times_ms) / (0.2 * shape.typical_gap_ms)
    alike = np.exp(-0.5 * apart**2) + 0.3 * np.eye(len(times_ms))
    covariance = average.covariance + np.outer(heights_uv, heights_uv) * alike
    covariance += np.eye(len(times_ms)) * (0.003 * np.abs(values_uv).max() + 1e-9) ** 2
    whitener = np.zeros((usable.sum(), len(times_ms)))
    whitener[:, usable] = np.linalg.inv(np.linalg.cholesky(covariance[usable][:, usable]))
    whole = _Fit(whitener, whitener @ values_uv).without(average.nuisance)
    # The other samples tell of the noise and the nuisance. Fold that into the near ones.
    columns = np.column_stack([whole.whitener[:, near], whole.values])
    folded = np.asarray(np.linalg.qr(columns, "r"))[: np.count_nonzero(near)]
    return _Fit(np.ascontiguousarray(folded[:, :-1]), folded[:, -1])


def _response_or_late_wave(
    fit: _Fit, waves: Waves, shape: Shape, *, needed: bool
) -> tuple[Explanation, FloatArray]:
    """The best account without an early intruder, and its likeliest waves (samples, waves).

    Unless one is `needed`, the account may hold neither a response nor a late wave.
    """
    responses, followers = waves.responses, waves.followers
    z, norms = fit.scores(responses.waves)
    follower_z, follower_norms = fit.scores(followers.waves)
    alone = z**2 / 2 + responses.log_prior + LOG_INVERTED * (z < 0) + LOG_FREE_SIZE
    is_late_wave = followers.second_ms > followers.first_ms
    if shape.neck:  # there, a late response that is upside down is the late wave itself
        alone[(z < 0) & (responses.first_ms >= followers.first_ms[is_late_wave].min())] = -np.inf

    # Each response with each follower. Both are the right way up, or both are upside down.
    precision = fit.whitener.T @ fit.whitener
    weighted = (precision @ followers.waves / follower_norms).astype(np.float32)
    z_32, follower_32 = z.astype(np.float32), follower_z.astype(np.float32)

    # Most responses could not count even with their best follower, and are spared the rest.
    most = z**2 / 2 + responses.log_prior
    for some in waves.pairings:
        alike = weighted.T[some.columns] @ some.waves
        alike /= norms[some.rows].astype(np.float32)
        np.clip(alike, -0.99, 0.99, out=alike)
        gains = (follower_32[some.columns, None] - alike * z_32[some.rows]) ** 2 / (1 - alike**2)
        most[some.rows] += gains.max(axis=0) / 2
    rows = np.flatnonzero(most >= alone.max() - NEGLIGIBLE)
    scaled = (responses.waves[:, rows] / norms[rows]).astype(np.float32)
    alike, z_32 = np.clip(scaled.T @ weighted, -0.99, 0.99), z_32[rows, None]
    size, follower_size = z_32 - alike * follower_32, follower_32 - alike * z_32
    paired = (size * z_32 + follower_size * follower_32) / (2 - 2 * alike**2)
    paired += waves.pair_log_prior(rows)
    paired += np.float32(LOG_INVERTED) * (size < 0) + np.float32(LOG_FOLLOWER + 2 * LOG_FREE_SIZE)
    paired[size * follower_size <= 0] = -np.inf

    top = max(float(alone.max()), float(paired.max()))
    alone_weights, pair_weights = np.exp(alone - top), np.exp(np.maximum(paired - top, -60))
    weights = alone_weights + np.exp(-60) * len(follower_z)  # no chance is quite zero
    weights[rows] += pair_weights.sum(axis=1)
    total = float(weights.sum())
    upside_down = alone_weights @ (z < 0) + pair_weights.sum(where=size < 0)
    step_ms = STEP * shape.typical_gap_ms
    inverted = bool(upside_down > total / 2)
    response = Response(responses.first_ms, responses.second_ms, weights / total, inverted, step_ms)
    account = Explanation(response, (), top + np.log(total))
    shapes = responses.waves[:, [int(alone.argmax())]]
    if pair_weights.sum() > total / 2:
        row, column = np.unravel_index(paired.argmax(), paired.shape)
        shapes = np.column_stack([responses.waves[:, rows[row]], followers.waves[:, column]])
        if is_late_wave[column]:
            late = _late_wave(waves, int(column), fit.sizes(shapes)[1])
            account = replace(account, intruders=(late,))

    # Under the eye a lone late wave is one of the late responses.
    late_alone = follower_z**2 / 2 + followers.log_prior + LOG_LATE_WAVE_ALONE + LOG_FREE_SIZE
    late_alone[~is_late_wave | (follower_z < 0)] = -np.inf
    if shape.neck and _log_sum(late_alone) > account.log_weight:
        shapes = followers.waves[:, [int(late_alone.argmax())]]
        late = _late_wave(waves, int(late_alone.argmax()), fit.sizes(shapes)[0])
        account = Explanation(None, (late,), _log_sum(late_alone))
    if not needed and account.log_weight < 0:
        return Explanation(None), shapes[:, :0]
    return account, shapes


def _late_wave(waves: Waves, index: int, size_uv: float) -> Intruder:
    family = waves.followers
    wave = family.waves[:, index]
    peaks_ms = float(family.first_ms[index]), float(family.second_ms[index])
    # A real one may be earlier, wider or more lopsided than this.
    shapes = np.column_stack(
        [wave, np.gradient(wave), np.gradient(np.gradient(wave)), np.abs(wave)]
    )
    return Intruder("late", size_uv * wave, shapes, peaks_ms)


class _Proposal(NamedTuple):
    intruder: Intruder  # its size is not fitted yet
    log_weight: float
    log_prior: float  # the part of that which is not the fit of its best wave


def _with_intruder(fit: _Fit, waves: Waves, shape: Shape, proposal: _Proposal) -> Explanation:
    intruder, _, log_prior = proposal
    shapes = intruder.shapes
    gain = float(fit.values @ fit.whitener @ shapes @ fit.sizes(shapes)) / 2
    rest, rest_shapes = _response_or_late_wave(fit.without(shapes), waves, shape, needed=False)
    fitted = replace(intruder, wave_uv=shapes @ fit.without(rest_shapes).sizes(shapes))
    return Explanation(rest.response, (fitted, *rest.intruders), rest.log_weight + gain + log_prior)


def _narrow(
    fit: _Fit, waves: Waves, average: Average, near: BoolArray, shape: Shape
) -> _Proposal | None:
    if not shape.neck:
        return None
    family = waves.narrow
    z, _ = fit.scores(family.waves)
    best = int(np.abs(z).argmax())
    log_weight = _log_sum(z**2 / 2 + family.log_prior) + LOG_NARROW + LOG_FREE_SIZE
    wave = family.waves[:, best]
    peaks_ms = float(family.first_ms[best]), float(family.second_ms[best])
    intruder = Intruder("narrow", wave, wave[:, None], peaks_ms)
    return _Proposal(intruder, log_weight, log_weight - z[best] ** 2 / 2)


def _ringing(
    fit: _Fit, waves: Waves, average: Average, near: BoolArray, shape: Shape
) -> _Proposal | None:
    pairs = waves.ringing
    gains = _explained(pairs, fit) / 2
    log_priors = np.full(len(pairs), LOG_RINGING_UNSEEN - np.log(len(pairs)))
    seen = _seen_early(pairs, average, near, shape)
    if seen.any():
        log_priors[seen] = LOG_RINGING_SEEN - np.log(seen.sum())
    best = int((gains + log_priors).argmax())
    log_weight = _log_sum(gains + log_priors) + LOG_FREE_SIZE
    shapes, log_prior = pairs[best], log_weight - gains[best]
    if gains[best] > STRONG_RINGING:
        shapes = np.hstack([shapes, shapes * average.times_ms[near, None] / 10])
        log_prior += LOG_FREE_SIZE
    return _Proposal(Intruder("ringing", shapes[:, 0], shapes), log_weight, log_prior)


def _seen_early(pairs: FloatArray, average: Average, near: BoolArray, shape: Shape) -> BoolArray:
    """Which oscillations fit the end of the stretch that the test leaves out, if that is loud."""
    times_ms = average.times_ms[near]
    values_uv = average.centred_uv(shape)[near]
    early = (times_ms >= max(shape.artefact_ms - 6, 2)) & (times_ms < shape.artefact_ms)
    early_uv, earliest_uv = values_uv[early], values_uv[times_ms < 0.65 * shape.first_ms[0]]
    energy = float(early_uv @ early_uv)
    quiet = early.sum() < 2 or energy < 6 * early.sum() * average.noise_uv**2
    # The start of a wide response is loud too, but it grows.
    if quiet or np.sum(earliest_uv**2) < 0.5 * energy:
        return np.zeros(len(pairs), bool)
    return _explained(pairs[:, early], _Fit(np.eye(len(early_uv)), early_uv)) > 0.8 * energy


def _explained(pairs: FloatArray, fit: _Fit) -> FloatArray:
    """The weighted sum of squares that each pair of shapes (pairs, samples, 2) accounts for."""
    cosines, sines = pairs[..., 0] @ fit.whitener.T, pairs[..., 1] @ fit.whitener.T
    cc, ss, cs = np.vecdot(cosines, cosines), np.vecdot(sines, sines), np.vecdot(cosines, sines)
    ridge = 1e-7 * np.abs(cc + ss) + 1e-30
    cc, ss = cc + ridge, ss + ridge
    c, s = cosines @ fit.values, sines @ fit.values
    # The cosine's share, and the share of what the sine has beside the cosine.
    explained: FloatArray = c**2 / cc + (s - c * cs / cc) ** 2 / (ss - cs**2 / cc)
    return explained


def _on_all_samples(intruder: Intruder, near: BoolArray) -> Intruder:
    wave_uv, shapes = np.zeros(len(near)), np.zeros((len(near), intruder.shapes.shape[1]))
    wave_uv[near], shapes[near] = intruder.wave_uv, intruder.shapes
    return replace(intruder, wave_uv=wave_uv, shapes=shapes)


def _log_sum(logs: FloatArray) -> float:
    return float(np.logaddexp.reduce(logs))
