"""Is there a response in these sweeps? Tests whose false-alarm rate is what they say it is."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from otolab.engine.dsp.rows import Rows
from otolab.engine.dsp.tails import f_tail, normal_beyond, t_beyond, t_tail
from otolab.storage.arrays import BoolArray, ComplexArray, FloatArray, IntArray

# White noise added to the measured noise before whitening, as a share of its spectral peak.
# Without it the filters would hunt in bands that an amplifier has emptied, where a trace of
# stimulus artefact outweighs any response.
NOISE_FLOOR = 0.03
DRAWS = 1000
LONGEST_RHYTHM = 40  # sweeps
TINY = 1e-300


def hotelling_p(features: FloatArray) -> float:
    """Hotelling's T²: are the means of `features` (sweeps, features) all zero?"""
    count, size = features.shape
    mean = features.mean(axis=0)
    t2 = count * mean @ np.linalg.pinv(np.atleast_2d(np.cov(features.T)), hermitian=True) @ mean
    return f_tail(float(t2) * (count - size) / (size * (count - 1)), size, count - size)


@dataclass(frozen=True)
class Match:
    """How well each of a family of templates fits a run."""

    amplitudes: Rows  # (sweeps, templates): each sweep's size, in units of the template
    optimism: float = 1.0  # how much more the sizes would vary in fresh noise, as a variance

    @cached_property
    def errors(self) -> FloatArray:
        """Standard error of each template's mean amplitude."""
        spread = self.amplitudes.std
        errors: FloatArray = spread * np.sqrt(self.optimism / (len(self.amplitudes) - 1)) + 1e-12
        return errors

    @cached_property
    def t(self) -> FloatArray:
        t: FloatArray = self.amplitudes.mean / self.errors
        return t

    @property
    def best(self) -> int:
        return int(np.argmax(np.abs(self.t)))

    @cached_property
    def p_value(self) -> float:
        """The chance that noise alone fits some template, either way up, as well as the best."""
        single = t_tail(abs(float(self.t[self.best])), len(self.amplitudes) - 1)
        return min(1.0, 2 * single * self._independent_tests(single))

    def detectable(self, alpha: float, power: float = 0.9) -> FloatArray:
        """For each template, the smallest amplitude that a test at `alpha` finds with `power`."""
        single = alpha / (2 * self._independent_tests(alpha / len(self.t)))
        critical = t_beyond(single, len(self.amplitudes) - 1)
        smallest: FloatArray = (critical - normal_beyond(power)) * self.errors
        return smallest

    @cached_property
    def _null(self) -> tuple[FloatArray, FloatArray]:
        """Draws of all the templates' statistics under noise, each split at one template."""
        scatter = self.amplitudes.scatter
        norms = np.maximum(np.sqrt(scatter.diagonal()), TINY)
        correlation = scatter / norms / norms[:, None]
        values, vectors = np.linalg.eigh(correlation)
        normal, _ = _draws(len(values))
        # The symmetric root, unlike the eigenvectors, does not depend on the library's signs.
        free = normal @ ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
        chosen = np.arange(DRAWS) % len(values)
        along = correlation[chosen]
        return free - along * free[np.arange(DRAWS), chosen][:, None], along

    def _independent_tests(self, single: float) -> float:
        """How many independent tests the family is worth, where one has tail chance `single`.

        Importance sampling (Owen, Maximov and Chertkov, 2019): force one template over the
        threshold and count how many follow. It is as accurate at p = 1e-9 as at 0.05.
        """
        single = max(single, 1e-30)
        rest, along = self._null
        forced = _forced(len(self.t), single)
        beyond = np.abs(rest + along * forced[:, None]) >= normal_beyond(single)
        return float(len(self.t) * np.mean(1 / np.maximum(beyond.sum(axis=1), 1)))


@lru_cache(maxsize=8)
def _draws(size: int) -> tuple[FloatArray, FloatArray]:
    """Fixed, so that the same sweeps always give the same p."""
    rng = np.random.default_rng(0)
    return rng.standard_normal((DRAWS, size)), (rng.permutation(DRAWS) + 0.5) / DRAWS


@lru_cache(maxsize=8)
def _forced(size: int, chance: float) -> FloatArray:
    """Draws from the upper tail of the normal distribution that has this chance."""
    return np.array([normal_beyond(each) for each in (chance * _draws(size)[1]).tolist()])


def match_templates(
    sweeps: Rows,
    covariance: FloatArray,
    templates: FloatArray,
    nuisance: FloatArray,
    usable: BoolArray,
) -> Match:
    """Generalised least squares of each template on each sweep, in the run's own noise.

    `sweeps` is (sweeps, samples) and `templates` (samples, templates). The filters are blind to
    the columns of `nuisance` (samples, shapes) and to samples that are not `usable`. They are
    built from the sweeps' `noise_covariance`, so a response cannot shape its own test.
    """
    covariance = covariance[usable][:, usable]
    shapes, strengths, _ = np.linalg.svd(nuisance[usable], full_matrices=True)
    free = shapes[:, np.count_nonzero(strengths > 1e-8 * strengths[0]) :]
    wanted = free.T @ templates[usable]
    filters = np.linalg.solve(free.T @ covariance @ free, wanted)
    filters /= np.maximum(np.sum(filters * wanted, axis=0), TINY)
    weights = np.zeros_like(templates)
    weights[usable] = free @ filters
    # Filters that were tuned on this very noise pass a little less of it than they would of more:
    # 2 or 3 parts in the number of sweeps, in filtered noise and in real EMG.
    return Match(sweeps.times(weights), 1 + 4 / len(sweeps))


def noise_covariance(sweeps: Rows, usable: BoolArray) -> FloatArray:
    """(samples, samples): of one sweep's noise, taken as stationary, with `NOISE_FLOOR` added.

    The noise is what the sweeps hold beside their mean.
    """

    def summed_power(noise: FloatArray) -> FloatArray:
        noise = (noise - (noise @ (usable / usable.sum()))[:, None]) * usable
        parts = np.fft.rfft(noise, 2 * len(usable)).view(float)  # real and imaginary, in turn
        squares: FloatArray = np.einsum("ij,ij->j", parts, parts)
        return squares[::2] + squares[1::2]

    power = sweeps.centred.total(summed_power) / (len(sweeps) * usable.sum())
    return covariance_of(power + NOISE_FLOOR * max(power.max(), 1e-24))


def covariance_of(power: FloatArray) -> FloatArray:
    """(samples, samples) of stationary noise, from its power at `samples + 1` even frequencies."""
    places = np.arange(len(power) - 1)
    covariance: FloatArray = np.fft.irfft(power)[np.abs(places[:, None] - places)]
    return covariance


def rhythmic_sweeps(features: Rows, onsets_s: FloatArray, alpha: float) -> BoolArray:
    """Which sweeps hold something that comes in every nth sweep alone.

    A heartbeat that keeps step with the stimuli does, and it survives averaging; a response is in
    every sweep. `features` is (sweeps, features), such as the means of short stretches.
    `alpha` is the chance that noise alone has any sweep named.
    """
    nothing = np.zeros(len(features), bool)
    interval_s = float(np.median(np.diff(onsets_s)))
    periods = np.arange(2, min(LONGEST_RHYTHM, len(features) // 6) + 1)
    if interval_s <= 0 or not len(periods):
        return nothing
    slots = np.rint((onsets_s - onsets_s[0]) / interval_s).astype(int)
    means, counts = _means_by_turn(features, slots, periods)
    starts = np.cumsum(periods) - periods
    limits = [normal_beyond(alpha / (2 * len(periods) * n * means.shape[1])) for n in periods]
    margins = np.maximum.reduceat((np.abs(means) * np.sqrt(counts)).max(axis=1), starts) - limits
    best = int(margins.argmax())
    if margins[best] <= 0:
        return nothing
    turns = slice(starts[best], starts[best] + periods[best])
    apart = np.abs(means[turns] - np.median(means[turns], axis=0)) * np.sqrt(counts[turns])
    found: BoolArray = (apart.max(axis=1) > 0.8 * limits[best])[slots % periods[best]]
    return found if found.mean() <= 0.5 else nothing


def _means_by_turn(
    features: Rows, slots: IntArray, periods: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The mean scores and the number of sweeps: a row for each turn of each period, in order."""
    spread, starts = np.maximum(features.std, 1e-12), np.cumsum(periods) - periods
    sums, counts = np.zeros((periods.sum(), len(spread))), np.zeros(periods.sum())
    for rows, centred in features.centred.placed():
        turns = starts + slots[rows, None] % periods
        members = np.zeros((len(centred), len(counts)), np.float32)
        members[np.arange(len(centred))[:, None], turns] = 1
        # Clipped, so that one wild sweep cannot speak for all that share its turn.
        sums += members.T @ np.clip(centred / spread, -2.5, 2.5).astype(np.float32)
        counts += np.bincount(turns.ravel(), minlength=len(counts))
    counts = np.maximum(counts, 1)[:, None]
    return sums / counts, counts


def neighbour_snr(spectrum: ComplexArray, index: int, noise_bins: list[int]) -> tuple[float, float]:
    """A bin's power over the mean power of `noise_bins`, and its p by F(2, 2 × bins)."""
    noise = max(float(np.mean(np.abs(spectrum[noise_bins]) ** 2)), TINY)
    ratio = float(np.abs(spectrum[index]) ** 2) / noise
    return ratio, f_tail(ratio, 2, 2 * len(noise_bins))


def phase_coherence(bins: ComplexArray) -> float:
    """Length of the mean unit vector over sweeps: 0 is random phase, 1 is locked.

    `bins` holds one Fourier coefficient per sweep.
    """
    return float(np.abs(np.mean(bins / np.maximum(np.abs(bins), TINY))))


def rayleigh_p(coherence: float, sweeps: int) -> float:
    """Rayleigh's test, in the approximation of Zar (1999)."""
    exponent = np.sqrt(1 + 4 * sweeps + 4 * sweeps**2 * (1 - coherence**2)) - (1 + 2 * sweeps)
    return float(min(1.0, np.exp(exponent)))


def rayleigh_criterion(sweeps: int, alpha: float = 0.05) -> float:
    """The phase coherence at which `rayleigh_p` is `alpha`."""
    root = np.log(alpha) + 1 + 2 * sweeps
    return float(np.sqrt(1 - (root**2 - 1 - 4 * sweeps) / (4 * sweeps**2)))
