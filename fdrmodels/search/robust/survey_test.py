"""The test that a term must pass in a survey: Wald's and the score test, combined.

Where a few rows have very large weights, the two tests fail in opposite ways. Wald's takes its
variance from the model with the term. The term bends that model towards the heavy rows, and their
residuals then hide how much they matter, so the test selects noise. The score test takes its
variance from the model without the term. A real effect then counts as noise, so the test can miss
even a large one.

The geometric mean of the two p-values is a compromise, and no exact test. Its level and its power
are measured in benchmarks/surveys.py.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.robust.robust_state import matching_statistic
from fdrmodels.search.robust.sandwich import SandwichMeat, Wald, wald


def jackknife_test(effects: Array, meat: SandwichMeat, scale: float, df_resid: float) -> Wald:
    """Return Wald's test that the estimates `effects` (d,) are 0, on Satterthwaite's df.

    `meat` is the jackknife variance from the model with the term, which has `df_resid` residual df
    and the classical variance `scale`. Clusters get their usual multiple of those df, which are
    already worked out as if much of the error were common to a cluster.
    """
    most_df = df_resid if meat.clusters else min(df_resid, meat.satterthwaite)
    return wald(effects, meat, scale, most_df)


def score_test(effects: Array, meat: SandwichMeat, scale: float, df_resid: float) -> Wald:
    """Return the design-based test that a term's total scores, `effects`, are 0.

    This is the quasi-score test of Rao, Scott and Skinner (1998), on the design's df. `meat` is the
    scores' variance in the model without the term, with no correction for leverage. `scale` is
    their classical variance, and `df_resid` the model's residual df.
    """
    variance = meat.variance
    if meat.clusters > 1 and not meat.centred:
        about_mean = variance - np.outer(effects, effects) / meat.clusters
        variance = about_mean * meat.clusters / (meat.clusters - 1)
    return wald(effects, replace(meat, variance=variance, concentration=0.0), scale, df_resid)


def combined(jackknife: Wald, score: Wald) -> Wald:
    """Return the test whose p-value is the geometric mean of a term's Wald and score tests'.

    It is stated as an F on the score test's df. If either test could not be made, nor can this.
    """
    if jackknife.withheld or np.isinf(jackknife.statistic):
        return jackknife
    if score.withheld:
        return replace(jackknife, statistic=np.nan, df_den=np.nan)
    log_p = (jackknife.log_p + score.log_p) / 2
    statistic = matching_statistic(np.inf, -np.inf, log_p, jackknife.df, score.df_den)
    return replace(jackknife, statistic=statistic, df_den=score.df_den)
