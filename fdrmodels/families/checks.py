"""Checks of a fitted model's assumptions, each with its conclusion in a sentence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.design.design import Design, is_whole
from fdrmodels.inference.classification import RiskGroups, roc

LEVEL = 0.05
_INFLUENTIAL = 0.5  # a Cook's distance
_MOST_CASES = 20_000_000  # cells, after repeating each row by its frequency weight


@dataclass(frozen=True)
class Check:
    """One check: its statistic, a sentence that interprets it, and for a test its df and p."""

    name: str
    symbol: str
    statistic: float
    verdict: str
    df: float = np.nan
    pvalue: float = np.nan

    @classmethod
    def chi2(cls, name: str, statistic: float, df: float, passed: str, failed: str) -> Check:
        """A chi-square test, with the sentences to show if it is passed and if it is failed."""
        if not (df > 0 and statistic >= 0):
            return cls(name, "χ²", np.nan, "The data are too few, or too even, for this test.")
        p = float(np.exp(log_sf(statistic / df, df, np.inf)))
        return cls(name, "χ²", float(statistic), failed if p < LEVEL else passed, df, p)


def collinearity(vif: Array, labels: list[str]) -> Check:
    """The terms' largest variance inflation factor, with the usual limits of 5 and 10."""
    limit = 10 if vif.max() > 10 else 5
    high = listing(labels[k] for k in np.argsort(-vif) if vif[k] > limit)
    degree = "severely" if limit == 10 else "moderately"
    verdict = f"Collinearity {degree} widens the intervals of {high} (VIF above {limit})."
    fine = "Collinearity is no concern: no VIF is above 5."
    return Check("VIF", "Largest", float(vif.max()), verdict if high else fine)


def influence(design: Design, cook: Array) -> Check:
    """The largest Cook's distance. A row that is fitted exactly has none, and is given as NaN."""
    exact = listing(map(design.row_name, np.flatnonzero(np.isnan(cook)).tolist()))
    cook = np.nan_to_num(cook, posinf=np.inf)
    worst = np.argsort(-cook, kind="stable")[: max((cook > _INFLUENTIAL).sum(), 1)]
    names = listing(map(design.row_name, worst))
    if cook[worst[0]] > _INFLUENTIAL:
        verdict = f"The estimates depend heavily on {names} (Cook's distance above {_INFLUENTIAL})."
    else:
        verdict = (
            f"No case has a Cook's distance above {_INFLUENTIAL}; the largest is that of {names}."
        )
    if exact:
        verdict += f" Some estimate rests wholly on {exact}, for which there is no distance."
    return Check("Influential cases", "Largest D", float(cook[worst[0]]), verdict)


def of_residuals(design: Design, x: Array, residuals: Array, robust: bool) -> Iterator[Check]:
    """statsmodels' tests of a linear model's weighted residuals. x has no intercept."""
    from statsmodels.stats.diagnostic import het_breuschpagan
    from statsmodels.stats.stattools import durbin_watson, jarque_bera

    if is_whole(design.counts) and design.nobs * (x.shape[1] + 1) <= max(_MOST_CASES, 2 * x.size):
        cases = design.case_rows("diagnostics()")
        basis, sizes, _ = np.linalg.svd((x - x.mean(axis=0)) / _spreads(x), full_matrices=False)
        if (basis := basis[:, sizes > 1e-9 * sizes.max(initial=0)]).size:
            columns = np.column_stack([np.ones(len(x)), basis * len(x) ** 0.5])
            remedy = (
                "which the robust standard errors allow for"
                if robust
                else "so robust tests and standard errors are advisable"
            )
            yield Check.chi2(
                "Breusch-Pagan",
                het_breuschpagan(residuals[cases], columns[cases])[0],
                basis.shape[1],
                "There is no sign that the variance of the errors changes with the predictors.",
                f"The variance of the errors changes with the predictors, {remedy}.",
            )
        statistic, _, skew, kurtosis = jarque_bera(residuals[cases])
        yield Check.chi2(
            "Normality (Jarque-Bera)",
            statistic,
            2,
            "The residuals are consistent with a normal distribution.",
            f"The residuals are not normal (skewness {skew:.2f}, excess kurtosis "
            f"{kurtosis - 3:.2f}), which matters most for small samples and small p-values.",
        )
    else:
        verdict = "Not computed: the case weights are fractional, or too large to spell out."
        for name in ("Breusch-Pagan", "Normality (Jarque-Bera)"):
            yield Check(name, "χ²", np.nan, verdict)
    d = float(durbin_watson(residuals))
    verdict = "Neighbouring cases have nearly uncorrelated residuals (between 1.5 and 2.5)."
    if not 1.5 <= d <= 2.5:
        verdict = (
            f"Neighbouring cases have {'positively' if d < 2 else 'negatively'} correlated "
            "residuals. Unless the data were merely sorted, the cases are not independent."
        )
    yield Check("Durbin-Watson", "d", d, verdict)


def _spreads(x: Array) -> Array:
    """Each column's standard deviation; infinite for a constant, so that dividing gives 0."""
    return np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)


def of_chances(chance: Array, events: Array, trials: Array) -> Iterator[Check]:
    """A binary model's discrimination (AUC) and calibration (Hosmer-Lemeshow)."""
    area = roc(chance, events, trials)[2]
    yield Check(
        "AUC",
        "Area",
        area,
        f"The model ranks a case with the event above one without it in {area:.0%} of pairs, on "
        "the data that it was fitted to.",
    )
    chi2, df, _ = RiskGroups.of(chance, events, trials).test()
    yield Check.chi2(
        "Hosmer-Lemeshow",
        chi2,
        df,
        "Observed and predicted events agree across the groups of risk.",
        "Observed and predicted events differ across the groups of risk, so the model's form may "
        "be wrong.",
    )


def overdispersion(ratio: float, df: float, allowed_for: bool) -> Check:
    """Pearson's chi-square over its df."""
    if allowed_for:
        verdict = "The model estimates the extra variation, and its tests allow for it."
        return Check("Overdispersion", "χ²/df", ratio, verdict, df)
    p = float(np.exp(log_sf(ratio, df, np.inf))) if df > 0 else np.nan
    verdict = "The response varies no more than the model allows."
    if p < LEVEL:
        verdict = (
            "The response varies more than the model allows, so classical p-values are too small."
        )
    return Check("Overdispersion", "χ²/df", ratio, verdict, df, p)
