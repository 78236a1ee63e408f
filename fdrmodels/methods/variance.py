"""The error variance that a search tests against."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.families.problem import FULL_COLUMNS, FULL_DF, Problem
from fdrmodels.search.least_squares import Variance


class VarianceSource(Enum):
    """Where the error variance came from, as a summary words it."""

    NONE = ""
    GIVEN = "{value:.6g} (given)"
    FULL_MODEL = "{value:.6g} (full model, {df:,.6g} df)"
    EACH_STEP = "each step's own"
    NO_FULL_MODEL = "each step's own (no usable full model)"
    BY_BLOCK = "by block"


@dataclass(frozen=True)
class ErrorVariance(Variance):
    """A variance with its source. `estimated_df` stays even if tests take it as known."""

    source: VarianceSource = VarianceSource.NONE
    estimated_df: float = np.inf

    def __str__(self) -> str:
        return self.source.value.format(value=self.value, df=self.estimated_df)


def settle_variance(
    problem: Problem, scale: str | float | None, purpose: str, fixed: bool = False
) -> ErrorVariance:
    """The variance that `scale` asks for. `fixed` rules out each step's own."""
    if scale is None:
        return ErrorVariance()
    if not isinstance(scale, str):
        return ErrorVariance(scale, source=VarianceSource.GIVEN)
    if problem.origin.imputation:  # as Rubin's rules have it
        return ErrorVariance(source=VarianceSource.EACH_STEP)
    if scale != "step" and (full := problem.full_variance(1 if scale == "full" else FULL_DF)):
        return ErrorVariance(full.value, full.df, VarianceSource.FULL_MODEL, full.df)
    if scale == "step" and fixed:
        raise FDRModelsError(
            f"{purpose} needs one error variance for the whole path, so it cannot use "
            f"{kw('scale', 'step')}. Pass {kw('scale', 'full')}, or the variance as a number."
        )
    if scale == "full" or fixed:
        raise FDRModelsError(
            f"{purpose} here takes the error variance from the full model, but that model fits "
            f"perfectly, leaves too few degrees of freedom, or has over {FULL_COLUMNS:,} columns. "
            f"Pass the variance as {kw('scale')}, or use {kw('method', 'msfdr')} with "
            f"{kw('scale', 'auto')}.{problem.origin.loss}"
        )
    own = VarianceSource.NO_FULL_MODEL if scale == "auto" else VarianceSource.EACH_STEP
    return ErrorVariance(source=own)
