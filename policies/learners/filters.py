"""Forecasts from many linear models at once, each weighed by how well it has explained the past.

In each, demand is a level that takes a random walk, plus a fixed season, plus a linear effect of the covariates, plus
noise. All variances are multiples of the noise's, which is unknown. So a Kalman filter's gains do not depend on the
data, and all episodes share them. Each covariate is filtered as demand is, and the effects are then a regression of
one's errors on the others' (de Jong, 1991).
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from corrlot_env.checks import Flags, Floats

# Variances, over that of the noise.
_STEPS = 0.0, 0.02, 0.2, 2.0  # of the level, in a period
_SEASONS = 0.5, 8.0  # of a place in the season
_FIRST_LEVEL = 1e6
_MEMORY = 0.98  # the weight that the evidence keeps from one period to the next
_FIRST_CV = 0.3  # of the noise, until some errors have been seen
_NO_EFFECT = 0.25  # periods' worth of evidence that a covariate has no effect


class Forecast(NamedTuple):
    """The forecast of each episode for some coming periods.

    Attributes:
        means: the mean demands, with a column for each period.
        variance: the variance of one period's demand, on average.
        total_variance: the variance of their sum.
    """

    means: Floats
    variance: Floats
    total_variance: Floats


class _Filters:
    """The models that have one length of season. A state is the level, and then the season's effects.

    Attributes:
        states: by model, entry of the state, series and episode. The series are the demand and then each covariate.
        covariances: the covariance of the state, by model.
    """

    def __init__(self, season: int, series: int, episodes: int) -> None:
        self.season = season
        self.steps, sizes = np.transpose(list(itertools.product(_STEPS, _SEASONS if season > 1 else [0.0])))
        self.covariances = sizes[:, None, None] * np.eye(1 + season)
        self.covariances[:, 0, 0] = _FIRST_LEVEL
        self.states = np.zeros((len(sizes), 1 + season, series, episodes))

    def means(self, period: int) -> Floats:
        return self.states[:, 0] + self.states[:, 1 + period % self.season]

    def update(self, period: int, seen: Floats) -> tuple[Floats, Floats]:
        """Returns each model's errors, and their variance."""
        place = 1 + period % self.season
        shared = self.covariances[:, 0] + self.covariances[:, place]
        variances = shared[:, 0] + shared[:, place] + 1
        gains = shared / variances[:, None]
        errors = seen - self.means(period)
        for entry in range(1 + min(period + 1, self.season)):  # places not yet seen have no gain
            self.states[:, entry] += gains[:, entry, None, None] * errors
        self.covariances -= gains[:, :, None] * shared[:, None]
        self.covariances[:, 0, 0] += self.steps
        return errors, variances

    def variances(self, period: int, count: int) -> Floats:
        """Returns two rows, with an entry for each model: the variance of one of so many periods on average, and that
        of their sum."""
        places = 1 + (period + np.arange(count)) % self.season
        spread = self.covariances
        each = (spread[:, [0], 0] + 2 * spread[:, 0, places] + spread[:, places, places]).mean(axis=1)
        weights = np.bincount(places, minlength=1 + self.season).astype(float)
        weights[0] = count
        walk = self.steps * (count - 1) * count * (2 * count - 1) / 6
        return np.array([each + self.steps * (count - 1) / 2 + 1, weights @ spread @ weights + walk + count])


class Models:
    """Follows some episodes from their first period. Half of its prior is on there being none of the `seasons`."""

    def __init__(self, episodes: int, seasons: Sequence[int], covariates: int) -> None:
        self.periods = 0
        self._groups = [_Filters(season, 1 + covariates, episodes) for season in (1, *seasons)]
        shares = [(1 if group.season == 1 else 1 / len(seasons)) / len(group.steps) for group in self._groups]
        self._log_priors = np.log(np.repeat(shares, [len(group.steps) for group in self._groups]))
        models = len(self._log_priors)
        # The evidence: sums over the periods, in which the older ones fade.
        self._errors = 0.0
        self._log_variances = np.zeros(models)
        self._products = np.zeros((models, episodes, 1 + covariates, 1 + covariates))
        self._unseen = np.zeros(episodes)
        # Plain sums.
        self._size = np.zeros(episodes)
        self._covariates = _RunningMoments(episodes, covariates)

    def learn(self, demand: Floats, covariates: Floats | None, unseen: Floats | float = 0.0) -> None:
        """Learns from one more period. If its `covariates` are not known, they count as usual ones.

        `unseen` is the variance that the `demand` lacks, where it is itself an estimate.
        """
        if covariates is not None:
            self._covariates.add(covariates)
        centred = (
            np.zeros(self._covariates.mean.shape) if covariates is None else self._covariates.from_first(covariates)
        )
        seen = np.vstack([demand, centred.T])
        errors, variances = map(np.concatenate, zip(*(group.update(self.periods, seen) for group in self._groups)))
        scaled = (errors / np.sqrt(variances)[:, None, None]).transpose(0, 2, 1)
        self._products *= _MEMORY
        self._products += scaled[..., None] * scaled[..., None, :]
        self._log_variances = _MEMORY * self._log_variances + np.log(variances)
        self._errors = _MEMORY * self._errors + bool(self.periods)
        self._unseen = _MEMORY * self._unseen + unseen
        self._size += np.abs(demand)
        self.periods += 1

    def start_again(self, episodes: Flags, level: Floats) -> None:
        """Makes those episodes forget all, and take that `level`."""
        for group in self._groups:
            group.states[..., episodes] = 0.0
            group.states[:, 0, 0, episodes] = level[episodes]
        self._products[:, episodes] = 0.0
        self._unseen[episodes] = (self._errors * (_FIRST_CV * level) ** 2)[episodes]
        self._size[episodes] = self.periods * level[episodes]

    def forecast(self, covariates: Floats, shown: int, covered: int) -> Forecast:
        """Returns the means of `shown` periods, from the one that has these `covariates`, and the variances of the
        first `covered`.

        Later covariates are taken to be like the earlier ones.
        """
        effects, uncertainty, weights, noise = self._posterior(covariates)
        now = self._covariates.from_first(covariates)
        usual = self._covariates.mean
        means = np.empty((shown, *noise.shape))
        for ahead in range(shown):
            filtered = np.concatenate([group.means(self.periods + ahead) for group in self._groups])
            surprise = (usual if ahead else now) - filtered[:, 1:].transpose(0, 2, 1)
            means[ahead] = filtered[:, 0] + (effects * surprise).sum(axis=2)
            if not ahead:
                of_effects = noise * np.einsum("mni,mnij,mnj->mn", surprise, uncertainty, surprise)
        later = (covered - 1) * np.einsum("mni,nij,mnj->mn", effects, self._covariates.covariance, effects)
        each, total = np.hstack([group.variances(self.periods, covered) for group in self._groups])[:, :, None]
        mean = (weights * means).sum(axis=1)
        apart = means[:covered] - mean[:covered, None]
        variance = noise * each + (of_effects + later) / covered + (apart**2).mean(axis=0)
        total_variance = noise * total + of_effects + later + apart.sum(axis=0) ** 2
        return Forecast(mean.T, (weights * variance).sum(axis=0), (weights * total_variance).sum(axis=0))

    def _posterior(self, covariates: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Returns, by model and episode: the effects, their covariance over the noise's variance, the model's weight,
        and that variance."""
        products = self._products
        squares = products[..., 0, 0]
        log_volume: Floats | float = 0.0
        effects = products[..., 0, 1:]
        uncertainty = products[..., 1:, 1:]
        if covariates.shape[1]:
            scales = self._covariates.variances_with(covariates)
            precision = uncertainty + _NO_EFFECT * np.where(scales > 0, scales, 1.0)[..., None] * np.eye(
                covariates.shape[1]
            )
            uncertainty, log_volume = _inverse_and_log_determinant(precision)
            effects = np.einsum("mnij,mnj->mni", uncertainty, effects)
            squares = np.maximum(squares - (effects * products[..., 0, 1:]).sum(axis=2), 0.0)
        size = self._size / self.periods if self.periods else np.ones(len(self._size))
        squares = squares + self._unseen + (_FIRST_CV * size) ** 2 / max(self.periods, 1) + 1e-12
        evidence = -0.5 * (self._log_variances[:, None] + log_volume + (self._errors + 1) * np.log(squares))
        weights = np.exp(self._log_priors[:, None] + evidence - evidence.max(axis=0))
        return effects, uncertainty, weights / weights.sum(axis=0), squares / max(self._errors - 1, 1.0)


def _inverse_and_log_determinant(matrices: Floats) -> tuple[Floats, Floats]:
    if matrices.shape[-1] == 1:  # LAPACK would take a microsecond for each
        return 1 / matrices, np.log(matrices[..., 0, 0])
    return np.asarray(np.linalg.inv(matrices), np.float64), np.linalg.slogdet(matrices)[1]


class _RunningMoments:
    """The mean and covariance of each episode's covariates, measured from its first ones. So a covariate's zero does
    not matter."""

    def __init__(self, episodes: int, size: int) -> None:
        self._count = 0
        self._first: Floats | None = None
        self.mean = np.zeros((episodes, size))
        self.covariance = np.zeros((episodes, size, size))

    def from_first(self, covariates: Floats) -> Floats:
        return covariates - (covariates if self._first is None else self._first)

    def variances_with(self, covariates: Floats) -> Floats:
        """Returns the variances as they would be with these added, so that an outlier is not met with a slope learned
        from the rest."""
        share = 1 / (self._count + 1)
        earlier = np.einsum("nii->ni", self.covariance)
        return (1 - share) * (earlier + share * (self.from_first(covariates) - self.mean) ** 2)

    def add(self, covariates: Floats) -> None:
        self._first = covariates.copy() if self._first is None else self._first
        self._count += 1
        deviation = self.from_first(covariates) - self.mean
        self.mean += deviation / self._count
        products = deviation[:, :, None] * deviation[:, None] * (1 - 1 / self._count)
        self.covariance += (products - self.covariance) / self._count
