"""Mixins that make statsmodels' results object for a model give the same tests as our own result.

Left to itself, that object would ignore the few degrees of freedom of a clustered covariance, the
pooling of imputations, and Firth's likelihood. Its tests are replaced by ours where we have them,
and refused where we have not.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import null_space
from statsmodels.base.model import Model

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.for_statsmodels.contrasts import ContrastTests
from fdrmodels.families.for_statsmodels.refusals import refuse_classical_test, refuse_unsuited_tool

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import RegressionResults

_ROBUST_BY_ROW = ("HC0", "HC1", "HC2", "HC3")


def _our_test(name: str) -> Callable[..., object]:
    """Return a method for `OurAnswers` that passes its call to our test of this `name`.

    That test is a method of `ContrastTests`. An object with no such tests uses statsmodels' own.
    """

    def method(self: OurAnswers, *args: object, **kwargs: object) -> object:
        if self.tests is None:
            return getattr(self._statsmodels, name)(*args, **kwargs)
        return getattr(self.tests, name)(*args, **kwargs)

    return method


def _classical_only(name: str, robust_too: bool = False) -> Callable[..., object]:
    """Return a method for `OurAnswers` that calls statsmodels' method `name`, if it suits the fit.

    The method raises an FDRModelsError unless the fit's tests are the classical ones. With
    `robust_too` it also accepts a fit whose ``cov_type`` was given as HC0 to HC3, since statsmodels
    can allow for those.
    """

    def method(self: OurAnswers, *args: object, **kwargs: object) -> object:
        estimates = self.estimates
        if estimates:
            by_row = estimates.cov_type.upper() in _ROBUST_BY_ROW
            allowed_for = robust_too and by_row and estimates.as_statsmodels
            if not allowed_for:
                refuse_classical_test(name, estimates)
        return getattr(self._statsmodels, name)(*args, **kwargs)

    return method


class OurAnswers:
    """A mixin that replaces the tests and intervals of a statsmodels results class by our own.

    It must come before statsmodels' class in the list of bases.

    Attributes
    ----------
    model : statsmodels' model, as its results class sets it.
    tests : our tests of the fit. It is None in the results that statsmodels derives for itself, as
        in ``get_robustcov_results``, and those behave as statsmodels' own.
    """

    model: Model
    tests: ContrastTests | None = None

    t_test = _our_test("t_test")
    wald_test = _our_test("wald_test")  # which statsmodels' f_test calls
    wald_test_terms = _our_test("wald_test_terms")
    t_test_pairwise = _our_test("t_test_pairwise")

    @property
    def estimates(self) -> Estimates | None:
        """Our coefficients and covariance; None in results that statsmodels derived for itself."""
        if self.tests is None:
            return None
        return self.tests.hypotheses.estimates

    @property
    def _statsmodels(self) -> Any:
        """A view of this object that skips the mixins, and so has statsmodels' own members."""
        return super()

    @property
    def pvalues(self) -> Array:
        """The coefficients' two-sided p-values, the same as in our own result."""
        if self.estimates is None:
            return self._statsmodels.pvalues
        return self.estimates.pvalues

    def conf_int(self, alpha: float = 0.05, cols: list[int] | None = None) -> Array:
        """Return the coefficients' limits at confidence 1 - `alpha`, the same as in our own result.

        The shape is (coefficients, 2). `cols` picks some of the coefficients by their positions.
        """
        if self.estimates is None:
            limits = np.asarray(self._statsmodels.conf_int(alpha))
        else:
            limits = self.estimates.interval(alpha)
        if cols is None:
            return limits
        return limits[cols]

    def remove_data(self) -> None:
        """Drop every array with a value for each row: statsmodels' own, and those that we added."""
        self._statsmodels.remove_data()
        self.model.data.frame = None
        for name in ("cases", "offset"):
            vars(self).pop(name, None)
        if self.tests:
            without_rows = replace(self.tests.hypotheses, likelihood=None)
            self.tests = replace(self.tests, hypotheses=without_rows)


class OurLinearAnswers(OurAnswers):
    """A mixin that gives statsmodels' results of a linear model our tests, or refuses theirs.

    To `OurAnswers` it adds the comparisons of models, the analysis of variance and predictions.
    """

    compare_lr_test = _classical_only("compare_lr_test")
    compare_lm_test = _classical_only("compare_lm_test", robust_too=True)

    @property
    def effects(self) -> Array:
        """The weighted response's coordinates Q'y, from a QR factorisation of the model's matrix.

        Without these, ``anova_lm`` would work out its own, with no weights.
        """
        return self.model.effects

    @property
    def ssr(self) -> float:
        """The residual sum of squares.

        Reading it raises an FDRModelsError inside a tool such as ``anova_lm``, if that tool would
        make of it a test that ignores the fit's covariance.
        """
        if self.estimates:
            refuse_unsuited_tool(self.estimates)
        return self._statsmodels.ssr

    def compare_f_test(self, restricted: RegressionResults) -> tuple[float, float, float]:
        """Test this model against a smaller one, and return the F, its p-value and its df.

        The df are the numerator's. Unless the fit is classical, the test is Wald's of the
        coefficients that the smaller model lacks, with the fit's own covariance. It then raises an
        FDRModelsError if `restricted` is not nested in this model, on the same rows.
        """
        if self.tests is None or self.tests.hypotheses.estimates.classical:
            return self._statsmodels.compare_f_test(restricted)
        contrasts = _restrictions(self.model.exog, restricted.model.exog)
        test = self.tests.wald_test(contrasts, use_f=True)
        return float(test.fvalue), float(test.pvalue), float(test.df_num)

    def get_prediction(self, *args: object, **kwargs: object) -> object:
        """Return statsmodels' predictions and intervals, if those would have the fit's df.

        statsmodels knows only the normal distribution, and t on the residual df. For a fit with any
        other df, such as a clustered one, this raises an FDRModelsError.
        """
        estimates = self.estimates
        if estimates:
            has_usual_df = estimates.df in (np.inf, estimates.stats["df_resid"])
            if estimates.dfs is not None or not has_usual_df:
                raise _prediction_without_df()
        return self._statsmodels.get_prediction(*args, **kwargs)


class OurOLSAnswers(OurLinearAnswers):
    """A mixin that gives statsmodels' results of an unweighted linear model our tests.

    To `OurLinearAnswers` it adds guards on the empirical likelihood methods, which only OLS has.
    """

    el_test = _classical_only("el_test", robust_too=True)
    conf_int_el = _classical_only("conf_int_el", robust_too=True)


class OurGLMAnswers(OurAnswers):
    """A mixin that gives statsmodels' results of a generalised linear model our tests.

    To `OurAnswers` it adds guards on the score test and on predictions.
    """

    score_test = _classical_only("score_test", robust_too=True)

    def get_prediction(self, *args: object, **kwargs: object) -> object:
        """Return statsmodels' predictions and intervals, if those would have the fit's df.

        Raises an FDRModelsError if each coefficient has df of its own, as with clusters.
        """
        if self.estimates and self.estimates.dfs is not None:
            raise _prediction_without_df()
        return self._statsmodels.get_prediction(*args, **kwargs)


def _prediction_without_df() -> FDRModelsError:
    """Return the error for statsmodels' `get_prediction` on a fit whose df it would ignore."""
    return FDRModelsError(
        "statsmodels' get_prediction would not allow for the number of clusters. Use the result's "
        "own get_prediction()."
    )


def _restrictions(larger: Array, smaller: Array) -> Array:
    """Return the contrasts of a larger model's coefficients that are 0 in a model nested in it.

    `larger` (rows, k) and `smaller` (rows, j) are the two models' matrices, and the result is
    (k - j, k). Raises an FDRModelsError unless the smaller has the same number of rows and fewer
    columns, all of which the larger spans.
    """
    if len(larger) == len(smaller) and larger.shape[1] > smaller.shape[1]:
        # Write each of the smaller's columns as a mix of the larger's, with all at length 1.
        lengths = np.linalg.norm(larger, axis=0)
        unit_larger = larger / lengths
        unit_smaller = smaller / np.linalg.norm(smaller, axis=0)
        mixes = np.linalg.lstsq(unit_larger, unit_smaller, rcond=None)[0]
        is_nested = np.abs(unit_larger @ mixes - unit_smaller).max() < 1e-8
        if is_nested:
            mixes[np.abs(mixes) < 1e-9] = 0  # only rounding error
            return null_space(mixes.T).T * lengths
    raise FDRModelsError(
        "compare_f_test needs a smaller model on the same rows, whose columns this one spans. "
        "Call it on the larger model's result."
    )
