"""Linear regression: its words, its options and the figures that describe its fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from fdrmodels._numbers import count, number
from fdrmodels.design.roles import FREQ_WEIGHTS, SAMPLING, WEIGHTS, by_name
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import Family


class _LinearPresentation(Presentation):
    """Describes a least-squares fit by R² and the residual standard deviation."""

    def fit_rows(self, estimates: Estimates, measures: Mapping[str, float]) -> dict[str, str]:
        """Return a linear model's summary lines for R² and the residual SD, as text by label.

        They come from the fit `estimates`. `measures`, any further statistics, is not used.
        """
        stats = estimates.stats
        return {
            "R-squared": f"{stats['rsquared']:.4f} (adjusted {stats['rsquared_adj']:.4f})",
            "Residual SD": f"{number(stats['scale'] ** 0.5)} on {count(stats['df_resid'])} df",
        }

    def fit_figures(self, stats: Mapping[str, float]) -> dict[str, float]:
        """Return R² and adjusted R², keyed as a report prints them, from a fit's named `stats`."""
        return {"R²": stats["rsquared"], "adjusted R²": stats["rsquared_adj"]}

    def other_parameters(self, estimates: Estimates) -> dict[str, float]:
        """Return the parameters to note under a report's table of coefficients: here an empty dict.

        A linear model's error variance is not noted there, so the fit `estimates` is not read.
        """
        return {}


@dataclass(frozen=True)
class LinearFamily(Family):
    """Linear regression by least squares, whose terms are tested by F tests."""

    kind = "linear"
    name = "linear regression"
    least_squares = True
    roles = by_name(WEIGHTS, FREQ_WEIGHTS, *SAMPLING)
    statistic = "F"
    offers = ("exact_tests", "prediction_intervals", "partial_residuals")
    wording = Wording(
        beta="standardised coefficient",
        beta_axis="Standardised coefficient",
        rsquared="R²",
        robust_tests="a Wald test",
        no_intercept="With no intercept, R-squared is uncentred.",
    )
    presentation = _LinearPresentation(wording, spss_procedure="REGRESSION", deviance_column="rss")
    capabilities = Capabilities(
        missing=("drop", "raise", "pairwise", "mean", "impute"),
        idle_options=("removal",),
        streams=True,
        delegated=("get_influence", "outlier_test", "resid_pearson", "condition_number", "model"),
    )
