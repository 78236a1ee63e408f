"""What the selected model predicts as some variables change, with the others held still.

These are the numbers behind the plots of effects and of survival.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from fdrmodels._errors import FDRModelsError, listing, nearest
from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array, FloatOrArray, Names
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.factors import Input, in_one_spelling
from fdrmodels.design.data.table import Table
from fdrmodels.design.export.labels import is_as_it_stands
from fdrmodels.fitting.record import FitRecord

_GRID_POINTS = 100  # along a continuous variable
_MOST_ON_AN_AXIS = 12  # levels of a factor; of more, only the commonest are drawn
_MOST_LINES = 5  # likewise, for the levels that each get a line
_BINS = 10  # over which partial residuals are averaged
_STEP = 1e-4  # in standard errors, for numerical derivatives
_TINY = 1e-300  # keeps a divisor above 0


@dataclass(frozen=True)
class Column:
    """A column of the data that the model uses, and the values to give it in a plot of effects.

    Attributes
    ----------
    values
        Its value on each row that was fitted.
    cases
        How many cases each of those rows stands for.
    discrete
        Whether it is shown level by level, and not along a range.
    as_seen
        Whether it is only ever given values that occur, since a term may have no meaning between
        them.
    stated
        The values at which to hold a number, each with a caption, in place of the usual ones.
    """

    values: pd.Series
    cases: Array
    discrete: bool
    as_seen: bool
    stated: Sequence[tuple[Hashable, str]] = ()

    @cached_property
    def _cases_by_value(self) -> pd.Series:
        """The number of cases at each distinct value of the column, in order of the values."""
        return pd.Series(self.cases).groupby(self.values, observed=True).sum()

    @cached_property
    def typical(self) -> Hashable:
        """The value at which to hold this predictor while plotting the effect of another.

        It is a factor's commonest level, or a number's mean. If the model is defined only at values
        that occur in the data, it is the one nearest the mean.
        """
        if self.discrete and self.as_seen:
            return self._cases_by_value.idxmax()
        mean, _ = self._mean_and_sd
        return self._allowed(mean)

    @cached_property
    def _mean_and_sd(self) -> tuple[float, float]:
        """The mean and the standard deviation of a numeric column, over its cases."""
        values = self._cases_by_value.index.to_numpy(float)
        counts = self._cases_by_value.to_numpy()
        mean = np.average(values, weights=counts)
        return mean, np.sqrt(counts @ (values - mean) ** 2 / max(counts.sum() - 1, _TINY))

    def _allowed(self, value: float) -> float:
        """Return `value`, or the nearest observed value if this predictor may be given no others.

        That is so in a plot of effects if the model makes a factor from the predictor, since it may
        then have no meaning between the observed values.
        """
        if not self.as_seen:
            return value
        seen = self._cases_by_value.index.to_numpy(float)
        return seen[np.abs(seen - value).argmin()]

    @property
    def n_values(self) -> int:
        """The number of distinct values or levels that this predictor has."""
        return len(self._cases_by_value)

    def _commonest(self, most: int) -> list[Hashable]:
        """Return this predictor's commonest levels, at `most` that many, in their own order."""
        commonest = self._cases_by_value.nlargest(most).index
        return [level for level in self._cases_by_value.index if level in commonest]

    def grid(self, rows: Array | None = None) -> Sequence[Hashable]:
        """Return this predictor's values for a plot's x axis.

        They are its 12 commonest levels; or 100 points over its range, in the `rows` of a mask.
        """
        if self.discrete:
            return self._commonest(_MOST_ON_AN_AXIS)
        seen = self.values if rows is None else self.values[rows]
        return list(map(self._allowed, np.linspace(seen.min(), seen.max(), _GRID_POINTS)))

    @property
    def settings(self) -> list[tuple[Hashable, str]]:
        """The values at which to hold this predictor in an interaction plot, each with a caption.

        They are its 5 commonest levels, with empty captions; or its mean and 1 SD either side,
        captioned "−1 SD", "mean" and "+1 SD". A value outside the data's range gives way to the
        "lowest" or "highest".
        """
        if self.discrete:
            return [(level, "") for level in self._commonest(_MOST_LINES)]
        if self.stated:
            return list(self.stated)
        mean, sd = self._mean_and_sd
        seen = self._cases_by_value.index
        low = (seen.min(), "lowest")
        if mean - sd >= seen.min():
            low = (mean - sd, "−1 SD")
        high = (seen.max(), "highest")
        if mean + sd <= seen.max():
            high = (mean + sd, "+1 SD")
        return [(self._allowed(value), tag) for value, tag in (low, (mean, "mean"), high)]


@dataclass(frozen=True)
class Curve:
    """A model's predictions along one column of the data, with their confidence limits.

    Attributes
    ----------
    x
        The values of that column: numbers, or levels of any type.
    settings
        By name, the value at which each other column of the effect is held, and its tag.
    fit, lower, upper
        The prediction and its limits at each x.
    level
        The level of the response, if the curve is the probability of one level among several.
    """

    x: Sequence[Any]
    settings: Mapping[str, tuple[Hashable, str]]
    fit: Array
    lower: Array
    upper: Array
    level: Hashable = None


class Effects:
    """A selected model's predictions as some columns vary, with the rest held at typical values.

    Any offset is 0. In a Cox model the predictions are hazard ratios to the typical case.

    Attributes
    ----------
    record
        The fitted model.
    by_level
        Whether the response has several levels, each with a probability of its own.
    designs
        The rows that were fitted: one design, or one for each imputation.
    cases
        How many cases each row stands for, with any sampling weights, over all the designs in turn.
    columns
        Each column of the data that the model uses, by name.
    """

    def __init__(self, record: FitRecord, purpose: str) -> None:
        """Gather the data columns that the fitted model `record` uses, to plot their effects.

        Raises an FDRModelsError that names `purpose`, the feature that asked, if the rows are not
        in memory; or if a term's value in one row depends on the other rows, so that a single value
        cannot be varied.
        """
        self.record = record
        self.by_level = "levels" in record.family.offers
        self.designs = record.fit.designs(purpose)
        weights = [design.sampling.weights for design in self.designs]
        self.cases = np.concatenate(weights) / len(self.designs)
        sources: list[Input] = []
        for variable in record.final.layout.variables:
            if variable.factor.whole_column:
                raise FDRModelsError(
                    f"{variable.factor.label} depends on the whole column, so {purpose} cannot "
                    "vary one value of it. Compute it as a column of the data."
                )
            sources += variable.factor.sources
        self.columns = {source[0]: self._column(source) for source in dict.fromkeys(sources)}

    def _column(self, source: Input) -> Column:
        """Return a predictor's values on the fitted rows, with how to vary it in a plot of effects.

        `source` is a pair: the data column's name, and the type that it is read as, such as
        "number". The result also has the rows' case counts, whether the predictor is shown level by
        level, and whether it may be given only values that occur. Imputations are stacked.
        """
        _, kind = source
        by_design = [pd.Series(design.input_values(source)) for design in self.designs]
        values = pd.concat(by_design, ignore_index=True)
        factors = [
            variable
            for variable in self.record.final.layout.variables
            if variable.levels and source in variable.factor.sources
        ]
        # The column's own values are the levels of C(x), but not of a factor such as C(x > 0).
        untransformed = [factor for factor in factors if is_as_it_stands(factor)]
        if any(factor.spellings for factor in untransformed):
            values = pd.Series(in_one_spelling(values))
        holds_levels = kind != "number" or bool(untransformed)
        discrete = holds_levels or values.nunique() <= 2
        return Column(values, self.cases, discrete, as_seen=holds_levels or bool(factors))

    # Which effects to show.

    def subjects(self, terms: Names | None = None) -> list[tuple[str, ...]]:
        """Return, for each plot of a model's effects, the names of the data columns that it varies.

        The column for the x axis comes first. A variable, its square and its spline share one plot.
        `terms` names the terms or columns wanted, and one that the model lacks raises
        FDRModelsError. By default every term gets a plot, except one within a larger interaction,
        unless omitting it would hide a nonlinear shape.
        """
        layout = self.record.final.layout
        columns_by_term = {}
        for term, numbers in enumerate(layout.terms):
            names = []
            for number in numbers[numbers >= 0]:
                names += [name for name, _ in layout.variables[number].factor.sources]
            columns_by_term[layout.label(term)] = tuple(dict.fromkeys(names))
        if terms is None:
            return self._default_subjects(columns_by_term)
        return self._named_subjects(terms, columns_by_term)

    def _default_subjects(
        self, columns_by_term: Mapping[str, tuple[str, ...]]
    ) -> list[tuple[str, ...]]:
        """Return the data columns that each default plot of effects varies, with the x axis first.

        `columns_by_term` gives the data columns in each of the model's terms, by its label. There
        is a plot for each such set that lies within no larger one. A column with a spline or a
        power that is on none of their x axes then gets a plot of its own.
        """
        effects = {frozenset(names): names for names in columns_by_term.values()}
        largest = [
            self._axis_first(names)
            for members, names in effects.items()
            if not any(members < other for other in effects)
        ]
        on_an_axis = {names[0] for names in largest}
        return largest + [(name,) for name in self._curved if name not in on_an_axis]

    def _named_subjects(
        self, terms: Names, columns_by_term: Mapping[str, tuple[str, ...]]
    ) -> list[tuple[str, ...]]:
        """Return the data columns to vary in a plot of each effect named in `terms`.

        Continuous columns come first. `columns_by_term` gives the data columns in each of the
        model's terms, by its label. A name may be a column's, a term's, or a product's in reverse
        order. Any other raises FDRModelsError.
        """
        known: dict[str, tuple[str, ...]] = {name: (name,) for name in self.columns}
        known.update(columns_by_term)
        for names in columns_by_term.values():
            known[":".join(names[::-1])] = names[::-1]
        asked = list(map(str, terms)) if isinstance(terms, list | tuple) else [str(terms)]
        absent = [term for term in asked if term not in known]
        if absent:
            raise FDRModelsError(
                f"The model has no term {listing(absent)}. {nearest(absent[0], known)}"
            )
        return [
            tuple(sorted(known[term], key=lambda name: self.columns[name].discrete))
            for term in asked
        ]

    @cached_property
    def _curved(self) -> list[str]:
        """The names of the data columns that have a spline or a power of their own in the model.

        A plot shows the shape of such an effect only if the column is on its x axis.
        """
        layout = self.record.final.layout
        names = []
        for term, numbers in enumerate(layout.terms):
            factor = layout.variables[numbers[0]].factor
            is_bent = is_curve(factor) or (numbers >= 0).sum() > 1
            if is_bent and not layout.is_product(term) and len(factor.sources) == 1:
                names.append(factor.sources[0][0])
        return list(dict.fromkeys(names))

    def _axis_first(self, names: Sequence[str]) -> tuple[str, ...]:
        """Sort the `names` of an interaction's data columns, with the best for an x axis first.

        Continuous columns come before discrete ones, and then those with a spline or a power first.
        """
        return tuple(
            sorted(names, key=lambda name: (self.columns[name].discrete, name not in self._curved))
        )

    # The predictions.

    @cached_property
    def typical(self) -> dict[str, Hashable]:
        """By name, the value at which to hold each predictor while another's effect is plotted.

        It is the mean or the commonest level. Rows that the model predicts perfectly, under
        separation, do not count: with any share of them, every prediction would be at an extreme.
        """
        fit = self.record.fit
        cases = self.cases
        if not self.by_level:
            predictors = [fit.estimates.predictor(fit.matrix(design)) for design in self.designs]
            is_finite = np.isfinite(np.concatenate(predictors))
            if is_finite.any():
                cases = np.where(is_finite, cases, 0.0)
        return {name: replace(column, cases=cases).typical for name, column in self.columns.items()}

    def matrix(self, values: Mapping[str, object], count: int) -> Array:
        """Return the model's design matrix for `count` invented rows, (count, columns).

        `values` gives some data columns, by name, one value or one for each row. The others are
        held at their means or commonest levels.
        """
        cells = {**self.typical, **values}
        return self.record.final.matrix(Table(pd.DataFrame(cells, index=range(count))))

    def _matrix_to_predict(self, values: Mapping[str, object], count: int) -> Array:
        """Return the design matrix of `count` invented rows, from which to plot predictions.

        `values` gives some data columns, by name, one value or one for each row. The others are
        held at their means or commonest levels. In a Cox model the row with every column so held is
        subtracted, so that predictions are hazard ratios to that case.
        """
        x = self.matrix(values, count)
        if "survival" in self.record.family.offers:
            return x - self.matrix({}, 1)
        return x

    def _on_natural_scale(self, linear_predictor: Array) -> Array:
        """Return the mean, probability or hazard ratio at each value of the linear predictor."""
        prediction = self.record.family.prediction
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return prediction.scales[prediction.natural_scale](linear_predictor)

    def curves(self, subject: Sequence[str], alpha: float) -> Iterator[Curve]:
        """Yield the lines of one plot of effects: predictions, with 1 - `alpha` limits.

        `subject` names some data columns. The first runs along the x axis, and there is a line for
        each combination of values of the rest: their levels, or the mean and 1 SD either side. The
        second column changes fastest. A response with several levels gets a line for each of those
        too. A line holds its x values, the values held, the predictions, both limits and any level
        of the response. It covers only the values that occur at its own levels of the rest.
        """
        along, *others = subject
        estimates = self.record.estimates
        # `product` varies its last argument fastest, so the columns go to it in reverse.
        for combination in product(*(self.columns[name].settings for name in others[::-1])):
            settings = dict(zip(others, combination[::-1]))
            held = {name: value for name, (value, _) in settings.items()}
            at_levels = self._rows_at(held)
            if not at_levels.any():
                continue
            grid = self.columns[along].grid(at_levels)
            x = self._matrix_to_predict({along: grid, **held}, len(grid))
            if self.columns[along].discrete:
                x[~pd.Index(grid).isin(self.columns[along].values[at_levels])] = np.nan
            if self.by_level:
                for level, chance, lower, upper in self._probabilities(x, alpha):
                    yield Curve(grid, settings, chance, lower, upper, level)
                continue
            predictor = estimates.predictor(x)
            margin = np.sqrt(isf(alpha, 1, estimates.df_of(x))) * estimates.errors(x)
            limits = self._on_natural_scale(np.array([predictor - margin, predictor + margin]))
            lower, upper = np.sort(limits, axis=0)  # since an inverse link may be decreasing
            yield Curve(grid, settings, self._on_natural_scale(predictor), lower, upper)

    def _rows_at(self, held: Mapping[str, Hashable]) -> Array:
        """Return a mask of the rows at the levels in `held`, by column. A number limits nothing."""
        rows = np.ones(len(self.cases), dtype=bool)
        for name, value in held.items():
            if self.columns[name].discrete:
                rows &= (self.columns[name].values == value).to_numpy()
        return rows

    def _probabilities(
        self, x: Array, alpha: float
    ) -> Iterator[tuple[Hashable, Array, Array, Array]]:
        """Yield, for each level of the response: that level, its probabilities, and their limits.

        The model is ordinal or multinomial. The probabilities and the lower and upper limits have a
        value for each row of the design matrix `x`. The limits, at confidence 1 - `alpha`, are by
        the delta method on the logit. They are NaN if some coefficient has no robust standard
        error.
        """
        estimates = self.record.estimates

        def chances_at(shift: FloatOrArray) -> dict[str | int | float, Array]:
            """Return each response level's probabilities at the coefficients plus `shift`."""
            moved = replace(estimates, beta=estimates.beta + shift)
            return self.record.family.prediction.by_level(moved, x)

        fitted = chances_at(0)
        nudged = [(chances_at(step), chances_at(-step)) for step in _STEP * estimates.root.T]
        df = estimates.df if estimates.dfs is None else estimates.dfs.min()
        critical: FloatOrArray = np.sqrt(isf(alpha, 1, df))
        if estimates.unsupported(np.eye(len(estimates.beta))).any():
            critical = np.nan
        for level, chance in fitted.items():
            derivatives = [(up[level] - down[level]) / (2 * _STEP) for up, down in nudged]
            error = np.linalg.norm(derivatives, axis=0) / np.maximum(chance * (1 - chance), 1e-12)
            log_odds = logit(chance.clip(0, 1))
            margin = critical * error
            yield level, chance, expit(log_odds - margin), expit(log_odds + margin)

    # The partial residuals.

    @cached_property
    def _scores_and_weights(self) -> tuple[Array, Array]:
        """Each row's score and working weight at the fit, whose ratio is its working residual."""
        fit = self.record.fit
        x = fit.matrix(fit.fitted.rows)
        point = fit.estimates.limiting(fit.fitted.likelihood, x).at(x @ fit.estimates.beta)
        return point.score, point.weights

    def residuals(self, along: str, curve: Curve) -> tuple[Array, Array]:
        """Return the x and y of the partial residuals to draw around a line in a plot of effects.

        `curve` holds the line's predictions, as the data column named `along` varies and some
        others are held at given levels. Only the rows at those levels count. For a discrete column,
        x is the position of a level. Outside a linear model, the points are means over ten bins or
        over each level.

        Both arrays are empty with imputations or a response of several levels, where a row has no
        one residual; or if the line is for a given value of a continuous moderator.
        """
        if len(self.designs) > 1 or self.by_level:
            return np.zeros(0), np.zeros(0)
        all_scores, all_weights = self._scores_and_weights
        rows = all_weights > 0
        for name, (value, _) in curve.settings.items():
            rows &= (self.columns[name].values == value).to_numpy() & self.columns[name].discrete
        if self.columns[along].discrete:
            rows &= self.columns[along].values.isin(curve.x).to_numpy()
        if not rows.any():
            return np.zeros(0), np.zeros(0)

        values = {name: self.columns[name].values[rows].array for name in (along, *curve.settings)}
        matrix = self._matrix_to_predict(values, int(rows.sum()))
        predictor = self.record.estimates.predictor(matrix)
        is_discrete = self.columns[along].discrete
        if is_discrete:
            x = pd.Index(curve.x).get_indexer(values[along])
        else:
            x = np.asarray(values[along])
        scores = all_scores[rows]
        weights = all_weights[rows]
        if "partial_residuals" in self.record.family.offers:
            return x, predictor + scores / weights

        bins = _bins(x, is_discrete)
        bin_weights = np.maximum(np.bincount(bins, weights), _TINY)
        mean_x = np.bincount(bins, weights * x) / bin_weights
        mean_residual = np.bincount(bins, weights * predictor + scores) / bin_weights
        return mean_x, self._on_natural_scale(mean_residual)


def _bins(x: Array, is_discrete: bool) -> Array:
    """Return a bin for each value of `x`: its level if `is_discrete`, and otherwise its decile.

    The bins are numbered from 0, and none is empty.
    """
    groups = x
    if not is_discrete:
        deciles = np.quantile(x, np.arange(1, _BINS) / _BINS)
        groups = np.searchsorted(deciles, x)
    _, bins = np.unique(groups, return_inverse=True)
    return bins
