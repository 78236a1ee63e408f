"""Stopping rules for hypotheses that must be rejected in order.

Each function returns how many of the leading hypotheses to reject. The p-values must be valid
along the path: the ordinary p-values of a stepwise search are not.

References
----------
G'Sell, Wager, Chouldechova and Tibshirani (2016). Sequential selection procedures and false
discovery rate control. Journal of the Royal Statistical Society B 78, 423-444.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.rules import ordered as _rules
from fdrmodels.rules.base import Level, Steps

__all__ = [
    "alpha_investing",
    "alpha_threshold",
    "forward_stop",
    "renyi_stop",
    "strong_stop",
    "tail_stop",
]


def forward_stop(pvalues: ArrayLike, q: float = 0.05) -> int:
    """Return how many of a sequence of ordered hypotheses ForwardStop rejects.

    The rule rejects the first k, for the last k at which the mean of -log(1 - p) so far is at
    most q. It controls the false discovery rate if the null p-values are independent and uniform.

    Parameters
    ----------
    pvalues : array_like
        The p-values, in the order of the hypotheses.
    q : float
        The false discovery rate to control, between 0 and 1.

    Returns
    -------
    int
        The number of leading hypotheses to reject.

    Raises
    ------
    FDRModelsError
        If `pvalues` is not one sequence of numbers from 0 to 1, or `q` is out of range.

    Examples
    --------
    The rule can pass over one large p-value, if those around it are small.

    >>> from fdrmodels.ordered import forward_stop
    >>> forward_stop([0.001, 0.002, 0.12, 0.001, 0.6], q=0.05)
    4
    """
    return _count_rejected(_rules.ForwardStop, _log_pvalues(pvalues), q)


def renyi_stop(pvalues: ArrayLike, q: float = 0.05) -> int:
    """Return how many of a sequence of ordered hypotheses the direct Rényi rule rejects.

    Of m hypotheses the rule rejects the first k, for the last k at which 1 - exp(-Z_k) is at most
    qk / m. Z_k is the sum of -log(1 - p_j) / (m - j + 1) for j up to k. This is rule (13) of
    G'Sell et al. (2016), which becomes ForwardStop as m grows.

    It controls the false discovery rate if the null p-values are independent and uniform, and
    every false null comes before every true one (their Lemma 1). If the two may be mixed, nothing
    is proved for it: use `forward_stop`.

    Parameters
    ----------
    pvalues : array_like
        The p-values, in the order of the hypotheses. Give them all, since their number matters.
    q : float
        The false discovery rate to control, between 0 and 1.

    Returns
    -------
    int
        The number of leading hypotheses to reject.

    Raises
    ------
    FDRModelsError
        If `pvalues` is not one sequence of numbers from 0 to 1, or `q` is out of range.

    Examples
    --------
    >>> from fdrmodels.ordered import renyi_stop
    >>> renyi_stop([0.001, 0.002, 0.12, 0.001, 0.6], q=0.05)
    2
    """
    return _count_rejected(_rules.RenyiStop, _log_pvalues(pvalues), q)


def strong_stop(pvalues: ArrayLike, q: float = 0.05) -> int:
    """Return how many of a sequence of ordered hypotheses StrongStop rejects.

    Of m hypotheses the rule rejects the first k, for the last k at which exp(Σ log(p_j) / j),
    summed for j from k to m, is at most qk / m. It controls the familywise error rate if the null
    p-values are independent and uniform, and every false null comes before every true one.

    Parameters
    ----------
    pvalues : array_like
        The p-values, in the order of the hypotheses. Give them all, since the later ones count.
    q : float
        The familywise error rate to control, between 0 and 1.

    Returns
    -------
    int
        The number of leading hypotheses to reject.

    Raises
    ------
    FDRModelsError
        If `pvalues` is not one sequence of numbers from 0 to 1, or `q` is out of range.

    Examples
    --------
    >>> from fdrmodels.ordered import strong_stop
    >>> strong_stop([0.001, 0.002, 0.12, 0.001, 0.6], q=0.05)
    2
    """
    return _count_rejected(_rules.StrongStop, _log_pvalues(pvalues), q)


def tail_stop(statistics: ArrayLike, q: float = 0.05) -> int:
    """Return how many of a sequence of ordered hypotheses TailStop rejects.

    Of m hypotheses the rule rejects the first k, for the last k at which exp(-Σ T_j), summed for j
    from k to m, is at most qk / m. It controls the false discovery rate if the null statistics are
    independent exponentials with means 1, 1/2, 1/3, ..., as covariance test statistics tend to be
    in an orthogonal design.

    Parameters
    ----------
    statistics : array_like
        The test statistics T, not p-values, in the order of the hypotheses.
    q : float
        The false discovery rate to control, between 0 and 1.

    Returns
    -------
    int
        The number of leading hypotheses to reject.

    Raises
    ------
    FDRModelsError
        If `statistics` is not one sequence of numbers from 0 up, or `q` is out of range.

    Examples
    --------
    >>> from fdrmodels.ordered import tail_stop
    >>> tail_stop([12.0, 7.5, 0.9, 0.4, 0.1], q=0.05)
    2
    """
    checked = _checked_sequence(statistics, "statistics", most=np.inf)
    log_p = -checked  # the log of the upper tail of a standard exponential
    return _count_rejected(_rules.TailStop, log_p, q)


def alpha_threshold(pvalues: ArrayLike, q: float = 0.05) -> int:
    """Return how many of a sequence of ordered hypotheses come before the first p-value above q.

    Parameters
    ----------
    pvalues : array_like
        The p-values, in the order of the hypotheses.
    q : float
        The level of each test, between 0 and 1.

    Returns
    -------
    int
        The number of leading hypotheses to reject.

    Raises
    ------
    FDRModelsError
        If `pvalues` is not one sequence of numbers from 0 to 1, or `q` is out of range.

    Examples
    --------
    >>> from fdrmodels.ordered import alpha_threshold
    >>> alpha_threshold([0.001, 0.002, 0.12, 0.001, 0.6], q=0.05)
    2
    """
    return _count_rejected(_rules.Threshold, _log_pvalues(pvalues), q)


def alpha_investing(pvalues: ArrayLike, q: float = 0.05) -> int:
    """Return how many of a sequence of ordered hypotheses alpha-investing rejects.

    The rule rejects until the first step k whose p-value is above kq / (1 + kq), so each rejection
    makes the next test easier to pass. It controls E(false rejections) / (E(rejections) + 1).

    Parameters
    ----------
    pvalues : array_like
        The p-values, in the order of the hypotheses.
    q : float
        The level at which to control that ratio, between 0 and 1.

    Returns
    -------
    int
        The number of leading hypotheses to reject.

    Raises
    ------
    FDRModelsError
        If `pvalues` is not one sequence of numbers from 0 to 1, or `q` is out of range.

    Examples
    --------
    By the third step the threshold has grown to 0.13.

    >>> from fdrmodels.ordered import alpha_investing
    >>> alpha_investing([0.001, 0.002, 0.12, 0.001, 0.6], q=0.05)
    4
    """
    return _count_rejected(_rules.Investing, _log_pvalues(pvalues), q)


def _count_rejected(rule: type[Level], log_p: Array, q: float) -> int:
    """Return how many of an ordered list of hypotheses, from the first, a stopping rule rejects.

    `rule` is the rule's class, such as ForwardStop, and `log_p` has the log p-values in order. `q`
    is the error rate to control, which must lie between 0 and 1.
    """
    rule_at_level = rule(q=_checks.share("q", q))
    return int(rule_at_level.size(Steps.of_pvalues(log_p)))


def _log_pvalues(pvalues: ArrayLike) -> Array:
    """Return the logs of `pvalues`, with -inf for 0. It is an error unless all are from 0 to 1."""
    with np.errstate(divide="ignore"):
        return np.log(_checked_sequence(pvalues, "pvalues", most=1))


def _checked_sequence(values: ArrayLike, name: str, most: float) -> Array:
    """Return `values` as a one-dimensional array of floats.

    Unless they are one sequence of numbers from 0 to `most`, with no NaN, it raises FDRModelsError,
    which calls the argument `name`.
    """
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise FDRModelsError(f"{name} must be a sequence of numbers: {error}.") from None
    if array.ndim != 1:
        raise FDRModelsError(f"{name} must be one sequence, but has shape {array.shape}.")
    in_range = (array >= 0) & (array <= most)
    if not in_range.all():
        first_bad = np.flatnonzero(~in_range)[0]
        raise FDRModelsError(
            f"{name} must lie between 0 and {most}, but {name}[{first_bad}] is {array[first_bad]}. "
            "Correct it, or end the sequence before it."
        )
    return array
