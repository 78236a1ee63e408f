"""Marginal effects in a generalised linear model, averaged over the cases that the rows stand for.

The options and the results are those of statsmodels' ``get_margeff``. That function itself will
not do, because it counts every row once, leaves out the offset and takes the df as infinite. This
module is slow to import.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.genmod.families.links import Link
from statsmodels.iolib.summary import Summary, summary_params

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, Unavailable
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.hypotheses import Combinations, by_delta_method

_STEP = 1e-5  # of a numerical derivative, as a share of the linear predictor's usual size
_PLACES = ("overall", "mean", "median", "zero", "all")  # the choices of `at`
# The choices of `method`, with their headings. "ey" takes the log of the mean, and "ex" that of x.
_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


@dataclass(frozen=True)
class WeightedRows:
    """The rows of a model's matrix at which marginal effects are computed, and then averaged.

    Attributes
    ----------
    x : (rows, coefficients) the matrix, with any intercept.
    offset : (rows,) what is added to each row's linear predictor.
    weights : (rows,) each row's weight in an average.
    """

    x: Array
    offset: Array
    weights: Array

    def mean(self, values: Array) -> Array:
        """Return the weighted mean of `values` over their first axis, which runs over the rows."""
        return np.average(values, axis=0, weights=self.weights)

    def with_columns(self, places: list[int], values: FloatOrArray) -> WeightedRows:
        """Return a copy of these rows of a model matrix, with columns `places` set to `values`."""
        x = self.x.copy()
        x[:, places] = values
        return replace(self, x=x)


class _Effect(NamedTuple):
    """One column's marginal effect, with what the delta method needs for its standard error.

    Attributes
    ----------
    by_row : (rows,) the effect in each row.
    gradient : (coefficients,) the derivative of the mean effect with respect to each coefficient.
    """

    by_row: Array
    gradient: Array


class _Curve(NamedTuple):
    """Each row's fitted mean or its log, with two derivatives in the linear predictor, (rows,)."""

    value: Array
    slope: Array
    curvature: Array


def require_separate_variables(final: FinalDesign) -> None:
    """Raise an error if some column of the selected model, `final`, cannot change by itself.

    A marginal effect supposes that each can, with the others held. That fails with a product of
    variables, a spline, or two terms that are computed from the same column of the data, such as x
    and its square.
    """
    variables = final.layout.variables
    has_products = len(final.layout.multiplied) > 0
    has_splines = any(variable.levels is None and not variable.is_number for variable in variables)
    data_columns: list[str] = []
    for variable in variables:
        data_columns.extend(dict(variable.factor.sources))  # the names, each once
    uses_a_column_twice = len(set(data_columns)) < len(data_columns)
    if has_products or has_splines or uses_a_column_twice:
        raise Unavailable(
            "get_margeff would treat each product, power and column of a spline as a variable "
            "of its own. Take differences of predict() instead."
        )


class MarginalEffects(DiscreteMargins):
    """Each column's effect on a GLM's fitted mean, with its standard error by the delta method.

    A new object holds no effects until `get_margeff` is called.

    Parameters
    ----------
    results : statsmodels' results of the model, which its summary tables expect.
    estimates : our coefficients, with their covariance and degrees of freedom.
    final : the model's terms, and the names of its coefficients.
    link : statsmodels' link function.
    cases : the rows that were fitted, with their offsets and weights.
    response : the response's name, for the summary.

    Attributes
    ----------
    margeff : (slopes,) the effects; or with ``at="all"``, each row's, (rows, slopes).
    margeff_se, margeff_cov : the effects' standard errors and covariance, unless ``at="all"``.
    margeff_options : the `method` and the `at` with which they were computed.
    dummy_idx, count_idx : the positions of the columns that were taken as indicators and as counts.
    """

    def __init__(
        self,
        results: object,
        estimates: Estimates,
        final: FinalDesign,
        link: Link,
        cases: WeightedRows,
        response: str,
    ) -> None:
        self.results = results
        self._response = response
        self._estimates = estimates
        self._final = final
        self._link = link
        self._cases = cases
        self._slopes = list(range(final.first_slope, len(final.names)))
        self._tested: Combinations | None = None

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[int, float] | Array | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> None:
        """Compute the marginal effects and their tests, and store them in this object.

        Parameters
        ----------
        at : "overall" for the mean of the rows' effects, or "all" for each row's, with no tests.
            "mean", "median" and "zero" give the effects at one row that has those values.
        method : "dydx" for the derivative of the mean, "eyex" for the elasticity, and "dyex" or
            "eydx" for the semi-elasticities in log x and in log y.
        atexog : values at which to hold some columns, by their positions; or new rows to use.
        dummy : whether a column of 0s and 1s gets the difference between those two values.
        count : whether a column of counts gets half the difference between one more and one fewer.
        """
        at = _checks.choice("at", at.lower(), _PLACES)
        method = _checks.choice("method", method.lower(), _METHODS)
        if (dummy or count) and (method.endswith("ex") or at in ("median", "zero")):
            raise FDRModelsError(
                "dummy and count give differences, which need method='dydx' or 'eydx', and "
                "at='overall', 'mean' or 'all'. Change those, or leave dummy and count out."
            )
        self.margeff_options = {"method": method, "at": at}
        self.dummy_idx = self._indicators() if dummy else []
        self.count_idx = self._counts() if count else []

        cases = _evaluated_at(_moved_to(self._cases, atexog), at, self._slopes)
        effects = [self._effect(cases, place, method) for place in self._slopes]
        by_row = np.column_stack([effect.by_row for effect in effects])
        if at == "all":
            self.margeff = by_row
            self._tested = None
        else:
            self.margeff = cases.mean(by_row)
            self._store_tests(np.array([effect.gradient for effect in effects]))

    def _store_tests(self, gradients: Array) -> None:
        """Store the marginal effects' tests, standard errors and covariance, by the delta method.

        `gradients` (effects, coefficients) has each effect's derivatives by the model's
        coefficients.
        """
        self._tested = by_delta_method(self._estimates, self.margeff, gradients)
        self.margeff_se = self._tested.errors
        covariance_root = gradients @ self._estimates.root
        covariance_root[np.isnan(self.margeff_se)] = np.nan
        self.margeff_cov = covariance_root @ covariance_root.T

    def _indicators(self) -> list[int]:
        """Return the positions of the model's columns whose values are just 0 and 1."""
        x = self._cases.x
        return [place for place in self._slopes if set(np.unique(x[:, place])) == {0, 1}]

    def _counts(self) -> list[int]:
        """Return the positions of the model's columns that hold counts, some of them above 1."""
        x = self._cases.x
        is_count = ((x % 1 == 0) & (x >= 0)).all(axis=0)
        return [place for place in self._slopes if is_count[place] and x[:, place].max() > 1]

    def _effect(self, cases: WeightedRows, place: int, method: str) -> _Effect:
        """Return the marginal effect on a GLM's mean of the model matrix's column at `place`.

        The result has the effect in each of the rows `cases`, and the gradient of its average by
        the coefficients. It is a difference for an indicator or a count, if the user asked for
        those, and otherwise a derivative. `method` is statsmodels': "ey" in it takes the log of the
        mean, and "ex" that of the column.
        """
        log_mean = method.startswith("ey")
        if place in self.dummy_idx:
            return self._effect_of_indicator(cases, place, log_mean)
        if place in self.count_idx:
            return self._effect_of_count(cases, place, log_mean)
        return self._derivative(cases, place, log_mean, log_column=method.endswith("ex"))

    def _effect_of_indicator(self, cases: WeightedRows, place: int, log_mean: bool) -> _Effect:
        """Return the change in a GLM's mean as the indicator column at `place` goes from 0 to 1.

        The result has the change in each of the rows `cases`, and the gradient of its average by
        the coefficients. With `log_mean` it is the change in the mean's log. It is from a factor's
        reference level, so the factor's other indicators are held at 0.
        """
        terms = self._final.coefficients_by_term.values()
        term_places = next(places for places in terms if place in places)
        indicators = [other for other in term_places if other in self.dummy_idx]
        at_reference = cases.with_columns(indicators, 0.0)
        at_level = at_reference.with_columns([place], 1.0)
        return self._difference(at_level, at_reference, log_mean)

    def _effect_of_count(self, cases: WeightedRows, place: int, log_mean: bool) -> _Effect:
        """Return the change in a GLM's mean per unit of the count predictor in column `place`.

        That is half of the difference between one more and one fewer, on the log scale with
        `log_mean`. The result has it for each of the rows `cases`, with the gradient of its average
        by the coefficients.
        """
        counts = cases.x[:, [place]]
        one_more = cases.with_columns([place], counts + 1)
        one_fewer = cases.with_columns([place], counts - 1)
        over_two_units = self._difference(one_more, one_fewer, log_mean)
        return _Effect(over_two_units.by_row / 2, over_two_units.gradient / 2)

    def _derivative(
        self, cases: WeightedRows, place: int, log_mean: bool, log_column: bool
    ) -> _Effect:
        """Return the derivative of a GLM's fitted mean by the model matrix's column at `place`.

        The result has it for each of the rows `cases`, with the gradient of its average by the
        coefficients. With `log_mean` it is the derivative of the mean's log, and with `log_column`
        it is taken by the column's log.
        """
        curve = self._curve(cases, log_mean)
        coefficient = self._estimates.beta[place]
        unit = cases.x[:, place] if log_column else 1.0
        gradient = cases.mean((unit * curve.curvature * coefficient)[:, None] * cases.x)
        gradient[place] += cases.mean(unit * curve.slope)
        return _Effect(unit * curve.slope * coefficient, gradient)

    def _difference(self, upper: WeightedRows, lower: WeightedRows, log_mean: bool) -> _Effect:
        """Return a GLM's fitted means at the rows `upper` less those at `lower`, row by row.

        The two are the same rows of the model matrix, with some columns changed. With `log_mean`
        the means are logged. The result also has the gradient of the average difference by the
        coefficients, for the delta method.
        """
        high = self._curve(upper, log_mean)
        low = self._curve(lower, log_mean)
        gradients = high.slope[:, None] * upper.x - low.slope[:, None] * lower.x
        return _Effect(high.value - low.value, upper.mean(gradients))

    def _curve(self, cases: WeightedRows, log_mean: bool) -> _Curve:
        """Return a GLM's mean at the rows `cases`, with two derivatives by the linear predictor.

        With `log_mean`, all three are of the mean's log. The second derivative is found by
        differences, since statsmodels' own fails near a probability of 0 or 1.
        """
        beta = self._estimates.beta
        eta = cases.x @ beta + cases.offset
        fitted_eta = self._cases.x @ beta + self._cases.offset
        step = _STEP * np.abs(fitted_eta).mean()
        if step == 0:
            step = _STEP
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            value = self._link.inverse(eta)
            if log_mean:
                value = np.log(value)
            slope = self._slope(eta, log_mean)
            change = self._slope(eta + step, log_mean) - self._slope(eta - step, log_mean)
            return _Curve(value, slope, change / (2 * step))

    def _slope(self, eta: Array, log_mean: bool) -> Array:
        """Return the derivative of a GLM's mean by its linear predictor, at each value in `eta`.

        With `log_mean` it is the derivative of the mean's log.
        """
        slope = np.nan_to_num(self._link.inverse_deriv(eta))  # NaN far out, where it is 0
        if log_mean:
            return slope / self._link.inverse(eta)
        return slope

    @property
    def _tests(self) -> Combinations:
        """The t or z tests of the marginal effects, with their standard errors and df.

        Raises an FDRModelsError if the effects were computed for each row (``at="all"``).
        """
        if self._tested is None:
            raise FDRModelsError("With at='all' there are no tests. Read the attribute margeff.")
        return self._tested

    @property
    def _use_t(self) -> bool:
        """Whether the marginal effects are tested by t, and not by the normal distribution."""
        return bool(np.isfinite(self._estimates.df))

    @property
    def tvalues(self) -> Array:
        """Each marginal effect over its standard error: its t or z statistic."""
        return self._tests.statistics

    @property
    def pvalues(self) -> Array:
        """The marginal effects' two-sided p-values, on the fit's degrees of freedom."""
        return self._tests.pvalues

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return each marginal effect's confidence limits at level 1 - `alpha`, as (effects, 2)."""
        return self._tests.interval(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a table of the marginal effects, their tests, and limits at 1 - `alpha`."""
        letter = "t" if self._use_t else "z"
        header = [
            _METHODS[self.margeff_options["method"]],
            "Std. Err.",
            letter,
            f"Pr(>|{letter}|)",
            "Conf. Int. Low",
            "Cont. Int. Hi.",  # as statsmodels spells it
        ]
        limits = self.conf_int(alpha)
        cells = np.column_stack([self.margeff, self.margeff_se, self.tvalues, self.pvalues, limits])
        return pd.DataFrame(cells, self._final.names[self._final.first_slope :], header)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return statsmodels' printable summary of the effects, with limits at 1 - `alpha`."""
        frame = self.summary_frame(alpha)
        names = list(frame.index)
        about = [
            ("Dep. Variable:", [self._response]),
            ("Method:", [self.margeff_options["method"]]),
            ("At:", [self.margeff_options["at"]]),
        ]
        printed = Summary()
        printed.add_table_2cols(
            self.results, title="GLM Marginal Effects", gleft=about, gright=[], xname=names
        )

        figures = (self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha))
        table = summary_params(
            (self.results, *figures),
            yname=self._response,
            xname=names,
            alpha=alpha,
            use_t=self._use_t,
            skip_header=True,
        )
        effect_heading = frame.columns[0]
        letter = frame.columns[2]
        header = ["", effect_heading, "std err", letter, f"P>|{letter}|"]
        table.insert_header_row(0, [*header, f"[{alpha / 2}", f"{1 - alpha / 2}]"])
        printed.tables.append(table)
        return printed


def _moved_to(cases: WeightedRows, atexog: Mapping[int, float] | Array | None) -> WeightedRows:
    """Return the rows at which statsmodels' argument `atexog` asks for marginal effects.

    `cases` are the fitted rows of the model matrix, with their offsets and weights, and None leaves
    them as they are. A dict sets some of their columns, by position, to one value each. An array
    replaces them by new rows, of equal weight and at the mean offset. Raises an FDRModelsError if
    `atexog` does not fit the model's columns.
    """
    if atexog is None:
        return cases
    width = cases.x.shape[1]
    if isinstance(atexog, Mapping):
        if set(atexog) <= set(range(-width, width)):
            return cases.with_columns(list(atexog), np.array(list(atexog.values())))
    elif np.shape(atexog)[-1:] == (width,):
        x = np.atleast_2d(np.asarray(atexog, dtype=float))
        return WeightedRows(x, np.full(len(x), cases.mean(cases.offset)), np.ones(len(x)))
    raise FDRModelsError(
        f"atexog must be a dict by the place of a coefficient, from 0 to {width - 1}, or an "
        f"array with {width} columns. Correct it."
    )


def _evaluated_at(cases: WeightedRows, at: str, slopes: list[int]) -> WeightedRows:
    """Return the rows at which statsmodels' argument `at` asks for marginal effects.

    `cases` are rows of the model matrix, with their offsets and weights. "overall" and "all" keep
    them all. "mean", "median" and "zero" give a single row at the mean offset, in which the columns
    at the positions `slopes`, all but the intercept, have those values.
    """
    if at in ("overall", "all"):
        return cases
    mean_row = WeightedRows(
        x=cases.mean(cases.x)[None],
        offset=np.atleast_1d(cases.mean(cases.offset)),
        weights=np.ones(1),
    )
    if at == "median":
        medians = [_weighted_median(cases.x[:, place], cases.weights) for place in slopes]
        return mean_row.with_columns(slopes, np.array(medians))
    if at == "zero":
        return mean_row.with_columns(slopes, 0.0)
    return mean_row


def _weighted_median(values: Array, weights: Array) -> float:
    """Return the value that has half of the total weight on either side of it.

    If the half falls between two values, the result is their mean. So with whole `weights`, it is
    the ordinary median of `values` with each repeated that often.
    """
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    around_half = np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])
    return float(values[order[around_half]].mean())
