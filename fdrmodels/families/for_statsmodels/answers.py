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
    """Return a method to override the test `name`, such as "t_test", in statsmodels' results.

    The method calls this package's test of that name, which allows for few clusters or Firth's
    penalty. On results that statsmodels derived for itself, which lack those tests, it calls
    statsmodels' own.
    """

    def method(self: OurAnswers, *args: object, **kwargs: object) -> object:
        if self.tests is None:
            return getattr(self._statsmodels, name)(*args, **kwargs)
        return getattr(self.tests, name)(*args, **kwargs)

    return method


def _classical_only(name: str, robust_too: bool = False) -> Callable[..., object]:
    """Return a guarded version of the method `name` of statsmodels' results, such as "score_test".

    It raises an FDRModelsError if the fit is robust, pooled over imputations or Firth's, all of
    which statsmodels' test would ignore. With `robust_too` it accepts a fit whose ``cov_type`` was
    given as HC0 to HC3, since statsmodels can allow for those.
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
        """This package's coefficients and covariance, which these statsmodels results present.

        It is None in results that statsmodels derived for itself, as by ``get_robustcov_results``.
        """
        if self.tests is None:
            return None
        return self.tests.hypotheses.estimates

    @property
    def _statsmodels(self) -> Any:
        """A view of these results, by ``super()``, that has statsmodels' methods and not ours."""
        return super()

    @property
    def pvalues(self) -> Array:
        """The coefficients' two-sided p-values, by this package's tests and not statsmodels'."""
        if self.estimates is None:
            return self._statsmodels.pvalues
        return self.estimates.pvalues

    def conf_int(self, alpha: float = 0.05, cols: list[int] | None = None) -> Array:
        """Return the coefficients' confidence limits at level 1 - `alpha`, as (coefficients, 2).

        They are this package's in place of statsmodels', and so allow for few clusters or Firth's
        penalty. `cols` picks some of the coefficients by their positions.
        """
        if self.estimates is None:
            limits = np.asarray(self._statsmodels.conf_int(alpha))
        else:
            limits = self.estimates.interval(alpha)
        if cols is None:
            return limits
        return limits[cols]

    def remove_data(self) -> None:
        """Drop from these statsmodels results every array that has a value for each row.

        That includes the data frame, weights, offset and likelihood that this package attached.
        """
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
        """The linear model's residual sum of squares.

        Raises an FDRModelsError if it is being read by a statsmodels function, such as
        ``anova_lm``, that would make of it a test which ignores the fit's robust covariance.
        """
        if self.estimates:
            refuse_unsuited_tool(self.estimates)
        return self._statsmodels.ssr

    def compare_f_test(self, restricted: RegressionResults) -> tuple[float, float, float]:
        """Test this model against a smaller one, `restricted`. Return F, p and the numerator df.

        If the fit has a robust covariance, the test is Wald's, with that covariance, of the
        coefficients that the smaller model lacks. It then raises an FDRModelsError unless
        `restricted` is nested in this model, on the same rows.
        """
        if self.tests is None or self.tests.hypotheses.estimates.classical:
            return self._statsmodels.compare_f_test(restricted)
        contrasts = _restrictions(self.model.exog, restricted.model.exog)
        test = self.tests.wald_test(contrasts, use_f=True)
        return float(test.fvalue), float(test.pvalue), float(test.df_num)

    def get_prediction(self, *args: object, **kwargs: object) -> object:
        """Return a linear model's predictions and intervals, passing statsmodels the arguments.

        statsmodels knows only the normal distribution, and t on the residual df. For a fit whose
        tests have any other df, such as a clustered one, this raises an FDRModelsError.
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
        """Return a GLM's predictions and intervals, passing statsmodels the arguments.

        Raises an FDRModelsError if each coefficient's test has df of its own, as with clusters,
        since statsmodels' intervals would ignore those.
        """
        if self.estimates and self.estimates.dfs is not None:
            raise _prediction_without_df()
        return self._statsmodels.get_prediction(*args, **kwargs)


def _prediction_without_df() -> FDRModelsError:
    """Return the error that refuses statsmodels' ``get_prediction`` for a clustered fit.

    Its intervals would ignore the few degrees of freedom that the clusters give.
    """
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
