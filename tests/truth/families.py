"""Each family: how a user asks for it, and how nature draws its response.

The draws use NumPy alone, so that they share no mistake with the package.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import expit, ndtr, softmax
from statsmodels.genmod import families

import fdrmodels as fm


@dataclass(frozen=True)
class Family:
    """`draw(eta, precision, rng)` gives a response for each linear predictor.

    `traits` are the facts that settings ask about:

    - "offset", "exposure", "trials": it takes that description of the rows;
    - "precision": `weights=` divides the variance, where otherwise it counts cases;
    - "normal": its response is normal;
    - "survival": its response is a time, which may be censored;
    - "independent": it refuses clusters and survey weights.

    `strength` multiplies every slope, so that each family finds its signals. `equations` has the
    ending of each equation's coefficient names, with the multiple of the slopes that it gets.
    `coarse` rounds a response so that some cases tie, without changing the slopes.
    """

    make: Callable
    draw: Callable
    traits: tuple = ()
    strength: float = 1.0
    equations: dict = field(default_factory=lambda: {"": 1.0})
    coarse: Callable = np.asarray


def _normal(eta, precision, rng):
    return rng.normal(eta, precision**-0.5)


def _share(inverse_link, eta, trials, rng):
    return rng.binomial(trials.astype(int), inverse_link(eta - 0.3)) / trials


def _scattered_share(eta, trials, rng):
    """Each row has a chance of its own, so that several trials vary twice as much as a binomial."""
    chance, size = expit(eta - 0.3), np.maximum(trials - 2, 0.1)
    own = rng.beta(chance * size + 1e-9, (1 - chance) * size + 1e-9)
    return rng.binomial(trials.astype(int), own) / trials


def _poisson(eta, precision, rng):
    return rng.poisson(np.exp(eta + 0.5) * precision) / precision


def _clumped_counts(eta, precision, rng):
    """Counts whose variance is three times their mean."""
    return rng.negative_binomial(np.exp(eta + 0.5) * precision / 2, 1 / 3) / precision


def _negative_binomial(eta, precision, rng):
    return rng.poisson(rng.gamma(2, np.exp(eta + 0.5) / 2)).astype(float)


def _gamma(eta, precision, rng):
    return rng.gamma(2 * precision, np.exp(eta) / (2 * precision))


def _inverse_gaussian(eta, precision, rng):
    return rng.wald(np.exp(eta), 4 * precision)


def _tweedie(eta, precision, rng):
    """A Poisson number of exponential amounts, whose variance is mean ** 1.5 / precision."""
    root = np.exp(eta / 2)
    return rng.gamma(rng.poisson(2 * root * precision), root / (2 * precision))


def _weibull_times(eta, precision, rng):
    return (rng.exponential(size=len(eta)) * np.exp(-eta)) ** 0.75


def _ordered_levels(eta, precision, rng):
    return np.digitize(eta + rng.logistic(size=len(eta)), [-1.2, 0, 1.5]).astype(float)


def _levels(eta, precision, rng):
    chances = softmax([0 * eta, eta - 0.3, -0.5 * eta], axis=0)
    return (chances.cumsum(axis=0) < rng.random(len(eta))).sum(axis=0).astype(float)


def _to_halves(y):
    return np.round(2 * y) / 2


def _to_ratios(step, y):
    with np.errstate(divide="ignore"):
        return np.exp(step * np.round(np.log(y) / step))


def _glm(family):
    return partial(fm.fdr_glm, family=family)


_LOG = families.links.Log()
_LOGISTIC = partial(_share, expit)
_BINOMIAL = ("offset", "trials")
_LOG_LINK = ("offset", "exposure", "precision")
_TO_RATIOS = partial(_to_ratios, 0.3)

FAMILIES = {
    "linear": Family(fm.fdr_ols, _normal, ("normal", "precision"), coarse=_to_halves),
    "gaussian": Family(
        _glm("gaussian"), _normal, ("normal", "precision", "offset"), coarse=_to_halves
    ),
    "logistic": Family(fm.fdr_logit, _LOGISTIC, _BINOMIAL, 2),
    "Firth": Family(partial(fm.fdr_logit, firth=True), _LOGISTIC, (*_BINOMIAL, "independent"), 2),
    "probit": Family(
        _glm(families.Binomial(families.links.Probit())), partial(_share, ndtr), _BINOMIAL, 1.3
    ),
    "quasibinomial": Family(_glm("quasibinomial"), _scattered_share, _BINOMIAL, 2),
    "Poisson": Family(_glm("poisson"), _poisson, _LOG_LINK),
    "quasipoisson": Family(_glm("quasipoisson"), _clumped_counts, _LOG_LINK),
    "negative binomial": Family(
        fm.fdr_negativebinomial, _negative_binomial, ("offset", "exposure")
    ),
    "Gamma": Family(_glm(families.Gamma(_LOG)), _gamma, _LOG_LINK, coarse=_TO_RATIOS),
    "inverse Gaussian": Family(
        _glm(families.InverseGaussian(_LOG)),
        _inverse_gaussian,
        _LOG_LINK,
        0.6,
        coarse=partial(_to_ratios, 0.1),
    ),
    "Tweedie": Family(
        _glm(families.Tweedie(_LOG, var_power=1.5)), _tweedie, _LOG_LINK, coarse=_TO_RATIOS
    ),
    "Cox": Family(
        partial(fm.fdr_phreg, ties="efron"),
        _weibull_times,
        ("survival", "offset"),
        1.2,
        coarse=partial(_to_ratios, 0.02),
    ),
    "ordinal": Family(fm.fdr_ordinal, _ordered_levels, (), 2),
    "multinomial": Family(fm.fdr_mnlogit, _levels, (), 2, {" (1)": 1.0, " (2)": -0.5}),
}
