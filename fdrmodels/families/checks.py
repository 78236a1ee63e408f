"""Checks of a fitted model's assumptions, each with its conclusion in a sentence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import joined
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.design.design import Design, is_whole
from fdrmodels.inference.classification import RiskGroups

LEVEL = 0.05  # a check that is a test fails at a p-value below this
_INFLUENTIAL = 0.5  # a case with a larger Cook's distance is named as influential
_MODERATE_VIF = 5
_SEVERE_VIF = 10
_MOST_CELLS = 20_000_000  # of a model's matrix, after repeating each row by its frequency weight


@dataclass(frozen=True)
class Check:
    """The outcome of one check of a fitted model's assumptions, ready to be shown.

    Attributes
    ----------
    name : what the check is called, such as "Durbin-Watson".
    symbol : the label of its statistic, such as "χ²".
    statistic : the statistic's value, or NaN if it could not be computed.
    verdict : a sentence or two that interpret the statistic.
    df, pvalue : the degrees of freedom and the p-value, or NaN if the check has none.
    failure : if the check failed, the plain fact for a report's results, with no full stop.
    """

    name: str
    symbol: str
    statistic: float
    verdict: str
    df: float = np.nan
    pvalue: float = np.nan
    failure: str = ""

    @classmethod
    def chi2(
        cls, name: str, statistic: float, df: float, passed: str, failed: str, failure: str = ""
    ) -> Check:
        """Return the outcome of a chi-square test of a model's assumption, with a verdict in words.

        `name` is the test's title, and `statistic` is on `df` degrees of freedom. The verdict is
        the sentence `failed` if the p-value is below 0.05, and otherwise `passed`. With no degrees
        of freedom or no valid statistic, it says that the test cannot be made. `failure` is kept
        only if the test fails.
        """
        if not (df > 0 and statistic >= 0):
            return cls(name, "χ²", np.nan, "The data are too few, or too even, for this test.")
        pvalue = float(np.exp(log_sf(statistic / df, df, np.inf)))
        if pvalue < LEVEL:
            return cls(name, "χ²", float(statistic), failed, df, pvalue, failure)
        return cls(name, "χ²", float(statistic), passed, df, pvalue)


def medians(by_imputation: Sequence[Sequence[Check]]) -> list[Check]:
    """Return each check as it came out in the imputed data set where its statistic is the median.

    `by_imputation` has every data set's checks, or those of the only one. Of two in the middle, the
    larger statistic is taken. Data sets in which a check could not be made are passed over.
    """
    if len(by_imputation) == 1:
        return list(by_imputation[0])
    by_name: dict[str, list[Check]] = {}
    for checks in by_imputation:
        for check in checks:
            by_name.setdefault(check.name, []).append(check)
    typical = []
    for versions in by_name.values():
        made = [check for check in versions if not np.isnan(check.statistic)] or versions
        typical.append(sorted(made, key=lambda check: check.statistic)[len(made) // 2])
    return typical


def collinearity(vif: Array, labels: list[str], is_generalised: bool) -> Check:
    """Check a model's variance inflation factors against the usual limits of 5 and 10.

    `vif` and `labels` have each term's factor and name. The result has the largest factor, and a
    sentence that names the terms above 10, or if there are none, those above 5.
    `is_generalised` says that some term has several columns, which then share one factor.
    """
    kind = "generalised VIF" if is_generalised else "VIF"
    if vif.max() > _SEVERE_VIF:
        limit = _SEVERE_VIF
        degree = "severely"
    else:
        limit = _MODERATE_VIF
        degree = "moderately"
    inflated = joined([labels[term] for term in np.argsort(-vif) if vif[term] > limit])
    failure = ""
    if inflated:
        verdict = (
            f"Collinearity {degree} widens the intervals of {inflated} ({kind} above {limit})."
        )
    else:
        verdict = f"Collinearity is no concern: no term has a {kind} above 5."
    if limit == _SEVERE_VIF:
        failure = f"Collinearity was high, with a variance inflation factor above {limit}"
    return Check("VIF", "Largest", float(vif.max()), verdict, failure=failure)


def influence(design: Design, cook: Array) -> Check:
    """Check for influential cases, and name the rows whose Cook's distance is above 0.5.

    `cook` has a distance for each row of the data `design`. The result has the largest distance,
    and a verdict in words. A row that the model fits exactly has NaN in `cook`, and is named
    separately.
    """
    exact_rows = np.flatnonzero(np.isnan(cook)).tolist()
    exact = joined(list(map(design.row_name, exact_rows)))
    cook = np.nan_to_num(cook, posinf=np.inf)
    n_named = max((cook > _INFLUENTIAL).sum(), 1)
    worst_rows = np.argsort(-cook, kind="stable")[:n_named]
    names = joined(list(map(design.row_name, worst_rows)))
    largest = cook[worst_rows[0]]
    failure = ""
    if largest > _INFLUENTIAL:
        cases = "One case" if n_named == 1 else "Some cases"
        failure = (
            f"{cases} had a large influence on the estimates, with a Cook's distance above 0.5"
        )
        verdict = f"The estimates depend heavily on {names} (Cook's distance above {_INFLUENTIAL})."
    else:
        verdict = (
            f"No case has a Cook's distance above {_INFLUENTIAL}; the largest is that of {names}."
        )
    if exact:
        verdict += f" Cook's distance is undefined for {exact}, which the model fits exactly."
    return Check("Influential cases", "Largest D", float(largest), verdict, failure=failure)


def of_residuals(design: Design, x: Array, residuals: Array, robust: bool) -> Iterator[Check]:
    """Yield the checks that a linear model's errors are of equal variance, normal and independent.

    They are statsmodels' Breusch-Pagan, Jarque-Bera and Durbin-Watson statistics. The first two
    need each row repeated by its frequency weight, so they are not computed if those weights are
    fractional or too large. The first is left out if no predictor varies.

    Parameters
    ----------
    design : the rows that the model was fitted to.
    x : (rows, predictors) the model's matrix, without the intercept.
    residuals : (rows,) the residuals, each times the root of its row's precision weight.
    robust : whether the fit's standard errors are robust, which changes the advice.
    """
    cells = design.nobs * (x.shape[1] + 1)
    if is_whole(design.counts) and cells <= max(_MOST_CELLS, 2 * x.size):
        cases = design.case_rows("diagnostics()")
        basis = _centred_basis(x)
        if basis.size:
            yield _equal_variance(residuals, basis, cases, robust)
        yield _normality(residuals[cases])
    else:
        verdict = "Not computed: the case weights are fractional, or too large to spell out."
        for name in ("Breusch-Pagan", "Normality (Jarque-Bera)"):
            yield Check(name, "χ²", np.nan, verdict)
    yield _serial_correlation(residuals)


def _centred_basis(x: Array) -> Array:
    """Return orthonormal columns (rows, rank) that span the centred columns of `x` (rows, k)."""
    # A constant column gets an infinite spread, so that dividing by it gives 0.
    spreads = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    basis, singular_values, _ = np.linalg.svd((x - x.mean(axis=0)) / spreads, full_matrices=False)
    return basis[:, singular_values > 1e-9 * singular_values.max(initial=0)]


def _equal_variance(residuals: Array, basis: Array, cases: Array, robust: bool) -> Check:
    """Test by Breusch and Pagan's method whether the errors' variance changes with the predictors.

    `residuals` has a value for each row, and `basis` (rows, rank) has orthonormal columns that span
    the centred predictors. `cases` lists each row's number as often as its frequency weight says.
    `robust` is whether the fit's standard errors already allow for unequal variances, which changes
    the advice in the result's verdict.
    """
    from statsmodels.stats.diagnostic import het_breuschpagan

    columns = np.column_stack([np.ones(len(basis)), basis * len(basis) ** 0.5])
    statistic = het_breuschpagan(residuals[cases], columns[cases])[0]
    failure = "The variance of the residuals was not constant"
    if robust:
        remedy = "which the robust standard errors allow for"
    else:
        remedy = "so the classical tests used here may be inaccurate. Robust ones allow for this"
    return Check.chi2(
        "Breusch-Pagan",
        statistic,
        df=basis.shape[1],
        passed="There is no sign that the variance of the errors changes with the predictors.",
        failed=f"The variance of the errors changes with the predictors, {remedy}.",
        failure=failure,
    )


def _normality(residuals: Array) -> Check:
    """Test by Jarque and Bera's method whether `residuals`, one for each case, are normal."""
    from statsmodels.stats.stattools import jarque_bera

    statistic, _, skew, kurtosis = jarque_bera(residuals)
    return Check.chi2(
        "Normality (Jarque-Bera)",
        statistic,
        df=2,
        passed="The residuals are consistent with a normal distribution.",
        failed=f"The residuals are not normal (skewness {skew:.2f}, excess kurtosis "
        f"{kurtosis - 3:.2f}), which matters most for small samples and small p-values.",
        failure="The residuals were not normally distributed",
    )


def _serial_correlation(residuals: Array) -> Check:
    """Check by Durbin and Watson's d whether neighbouring rows have correlated `residuals`.

    The statistic is near 2 if they have not, and the check passes from 1.5 to 2.5.
    """
    from statsmodels.stats.stattools import durbin_watson

    d = float(durbin_watson(residuals))
    if 1.5 <= d <= 2.5:
        verdict = (
            "Neighbouring cases have nearly uncorrelated residuals (d lies within the usual "
            "limits of 1.5 and 2.5)."
        )
    else:
        sense = "positively" if d < 2 else "negatively"
        verdict = (
            f"Neighbouring cases have {sense} correlated residuals. Unless the data were merely "
            "sorted, the cases are not independent."
        )
    return Check("Durbin-Watson", "d", d, verdict)


def of_auc(area: float, lower: float, upper: float) -> Check:
    """Return the check of a binary model's discrimination: its AUC, `area`, with any 95% limits."""
    interval = ""
    if np.isfinite(lower):
        interval = f" (95% CI {lower:.0%} to {upper:.0%})"
    return Check(
        "AUC",
        "Area",
        area,
        f"The model ranks a case with the event above one without it in {area:.0%} of pairs"
        f"{interval}, counting ties as half, on the data that it was fitted to.",
    )


def hosmer_lemeshow(chance: Array, events: Array, trials: Array) -> Check:
    """Return Hosmer and Lemeshow's check of a binary model's calibration.

    The arguments have a value for each row: its fitted probability, `chance`, and its number of
    `events` out of `trials`.
    """
    chi2, df, _ = RiskGroups.of(chance, events, trials).test()
    return Check.chi2(
        "Hosmer-Lemeshow",
        chi2,
        df,
        passed="Observed and predicted events agree across the groups of risk.",
        failed="Observed and predicted events differ across the groups of risk, so the model's "
        "form may be wrong.",
        failure="Observed and predicted numbers of events differed across groups of predicted risk",
    )


def overdispersion(ratio: float, df: float, allowed_for: bool) -> Check:
    """Check whether the response varies more than a Poisson, binomial or similar model allows.

    `ratio` is Pearson's chi-square over its `df`, and should be near 1. The result has it with a
    verdict in words. It has a p-value too, unless `allowed_for` says that the model estimates the
    extra variation itself.
    """
    if allowed_for:
        verdict = "The model estimates the extra variation, and its tests allow for it."
        return Check("Overdispersion", "χ²/df", ratio, verdict, df)
    pvalue = np.nan
    if df > 0:
        pvalue = float(np.exp(log_sf(ratio, df, np.inf)))
    failure = ""
    if pvalue < LEVEL:
        failure = "The outcome varied more than the model assumes"
        verdict = (
            "The response varies more than the model allows, so classical p-values are too small."
        )
    else:
        verdict = "The response varies no more than the model allows."
    return Check("Overdispersion", "χ²/df", ratio, verdict, df, pvalue, failure)
