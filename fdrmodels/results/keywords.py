"""The arguments of a result's methods, as type checkers, editors and `help` see them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypedDict

from fdrmodels._types import Array, ColumnLike, DataLike, Values

if TYPE_CHECKING:  # statsmodels is slow to import
    import pandas as pd
    from statsmodels.iolib.summary2 import Summary
    from statsmodels.regression.linear_model import RegressionResults as LinearResults
    from statsmodels.stats.outliers_influence import GLMInfluence, OLSInfluence

    from fdrmodels.families.for_statsmodels.margins import MarginalEffects

# Rows to predict: a table, a Series, or for a model that was made from arrays, an array.
NewRows: TypeAlias = "DataLike | Values"
PredictionScale = Literal["mean", "linear", "hazard_ratio"]
CoefficientScale = Literal["raw", "standardised", "standardized", "ratio"]
PlotKind = Literal[
    "path",
    "criterion",
    "coefficients",
    "effects",
    "roc",
    "calibration",
    "survival",
    "imputations",
    "penalties",
    "residuals",
    "stability",
    "lasso",
]
ReportSection = Literal[
    "methods",
    "sample",
    "results",
    "coefficients",
    "unadjusted",
    "steps",
    "selection",
    "validation",
    "checks",
    "figures",
    "spss",
    "appendix",
]


class NewRowColumns(TypedDict, total=False):
    """The keywords that say where new rows have their response and roles, as in ``evaluate``."""

    response: ColumnLike
    status: ColumnLike
    entry: ColumnLike | Literal[False]
    strata: ColumnLike
    offset: ColumnLike
    exposure: ColumnLike
    weights: ColumnLike | Literal[False]
    freq_weights: ColumnLike | Literal[False]
    sampling_weights: ColumnLike | Literal[False]
    sampling_strata: ColumnLike | Literal[False]
    fpc: ColumnLike | Literal[False]
    groups: ColumnLike | Literal[False]


class Unset(Enum):
    """The default of a keyword for which passing None differs from passing nothing."""

    UNSET = "unset"

    def __repr__(self) -> str:
        """Return "<unset>", which is how a signature shows the default that means "not given"."""
        return "<unset>"


UNSET = Unset.UNSET


def given_only(**keywords: object) -> dict[str, object]:
    """Return the `keywords` that the user gave, dropping those left at the "<unset>" default."""
    return {name: value for name, value in keywords.items() if value is not UNSET}


# A result takes the following methods from statsmodels' fit. Their signatures are written out so
# that an editor can show them.


class InfluenceMethod(Protocol):
    """The signature of a result's ``get_influence``."""

    def __call__(self, observed: bool = True) -> OLSInfluence | GLMInfluence:
        """Return each case's leverage, Cook's distance and other measures of influence.

        Only a GLM takes `observed`: whether to use the observed information, or the expected.
        """


class OutlierTestMethod(Protocol):
    """The signature of a result's ``outlier_test``."""

    def __call__(
        self,
        method: str = "bonf",
        alpha: float = 0.05,
        labels: Sequence[object] | None = None,
        order: bool = False,
        cutoff: float | None = None,
    ) -> pd.DataFrame:
        """Return each case's studentised residual, and its p-value before and after adjustment.

        `method` is one of statsmodels' ``multipletests``, `alpha` is the family-wise error rate,
        and `labels` name the cases. With `order` the largest residuals come first, and with
        `cutoff` only the cases whose adjusted p-value is below it are kept.
        """


class MarginalEffectsMethod(Protocol):
    """The signature of a result's ``get_margeff``."""

    def __call__(
        self,
        at: Literal["overall", "mean", "median", "zero", "all"] = "overall",
        method: Literal["dydx", "eyex", "dyex", "eydx"] = "dydx",
        atexog: Mapping[int, float] | Array | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """Return each variable's effect on a GLM's mean, by default averaged over the cases.

        `at` says where the effects are evaluated, and `atexog` fixes some columns' values.
        `method` chooses derivatives or elasticities. With `dummy` or `count`, an indicator or a
        count gets a difference in place of a derivative.
        """


class PseudoRSquaredMethod(Protocol):
    """The signature of a result's ``pseudo_rsquared``."""

    def __call__(self, kind: Literal["cs", "mcf", "mcfadden", "cox", "lr"] = "cs") -> float:
        """Return a GLM's pseudo R²: Cox and Snell's, or McFadden's if `kind` is "mcf"."""


class RobustResultsMethod(Protocol):
    """The signature of a result's ``get_robustcov_results``."""

    def __call__(
        self, cov_type: str = "HC1", use_t: bool | None = None, **settings: object
    ) -> LinearResults:
        """Return statsmodels' results for a linear model under another covariance, `cov_type`.

        `use_t` chooses between t and z tests. `settings` are those that the covariance needs, such
        as ``groups`` or ``maxlags``.
        """


class Summary2Method(Protocol):
    """The signature of a result's ``summary2``."""

    def __call__(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary:
        """Return statsmodels' ``summary2`` of a fitted model, whose ``tables`` are data frames.

        `yname` and `xname` rename the response and the coefficients, and `title` the summary. The
        intervals have level 1 - `alpha`, and `float_format` formats the numbers.
        """
