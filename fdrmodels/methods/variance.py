"""The error variance σ² that the F tests of a linear model's search divide by."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.families.problem import FULL_COLUMNS, FULL_DF, Problem
from fdrmodels.search.least_squares import Variance


class VarianceSource(Enum):
    """Where a search's error variance came from. Each value is the wording for a summary."""

    NONE = ""
    GIVEN = "{value:.6g} (given)"
    FULL_MODEL = "{value:.6g} (full model, {df:,.6g} df)"
    EACH_STEP = "each step's own"
    NO_FULL_MODEL = "each step's own (no usable full model)"
    BY_BLOCK = "by block"


@dataclass(frozen=True)
class ErrorVariance(Variance):
    """The error variance of a search's tests, with where it came from.

    Attributes
    ----------
    source : VarianceSource
        Whether it was given, or estimated from the full model, or is estimated at each step.
    estimated_df : float
        The degrees of freedom on which it was estimated. They are kept for the summary even where
        the tests take the variance as known, so that `df` is infinite.
    """

    source: VarianceSource = VarianceSource.NONE
    estimated_df: float = np.inf

    def __str__(self) -> str:
        """Describe the error variance for a summary, as in "2932.68 (full model, 431 df)"."""
        return self.source.value.format(value=self.value, df=self.estimated_df)


def settle_variance(
    problem: Problem, scale: str | float | None, purpose: str, fixed: bool = False
) -> ErrorVariance:
    """Return the error variance for the F tests of a linear model's search, with its df and source.

    The result has no value if each step is to estimate its own, as it always does with imputed data
    unless `scale` is a number.

    Parameters
    ----------
    problem : Problem
        The response and the candidate terms.
    scale : {"auto", "full", "step"}, float or None
        A number is the known variance. "full" estimates it from the model with every candidate,
        and "step" from the larger model of each test. "auto" is "full" where that model leaves at
        least 10 residual df, and otherwise "step". None is for a model that has no error variance.
    purpose : str
        The method or option that needs the variance, as an error message is to name it.
    fixed : bool
        Whether one variance must serve every step, which rules out "step".

    Raises
    ------
    FDRModelsError
        If the full model's variance is needed and cannot be had, or if `fixed` meets "step".
    """
    if scale is None:
        return ErrorVariance()
    if not isinstance(scale, str):
        return ErrorVariance(scale, source=VarianceSource.GIVEN)
    if problem.origin.imputation:  # Rubin's rules pool tests that each have their own variance
        return ErrorVariance(source=VarianceSource.EACH_STEP)
    if scale == "step":
        if fixed:
            raise FDRModelsError(
                f"{purpose} needs one error variance for the whole path, so it cannot use "
                f"{kw('scale', 'step')}. Pass {kw('scale', 'full')}, or the variance as a number."
            )
        return ErrorVariance(source=VarianceSource.EACH_STEP)

    least_df = 1 if scale == "full" else FULL_DF
    full = problem.full_variance(least_df)
    if full is not None:
        return ErrorVariance(full.value, full.df, VarianceSource.FULL_MODEL, estimated_df=full.df)
    if scale == "full" or fixed:
        raise FDRModelsError(
            f"{purpose} here takes the error variance from the full model, but that model fits "
            f"perfectly, leaves too few degrees of freedom, or has over {FULL_COLUMNS:,} columns. "
            f"Pass the variance as {kw('scale')}, or use {kw('method', 'msfdr')} with "
            f"{kw('scale', 'auto')}.{problem.origin.loss}"
        )
    return ErrorVariance(source=VarianceSource.NO_FULL_MODEL)
