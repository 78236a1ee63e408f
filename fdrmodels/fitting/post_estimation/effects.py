"""What the selected model predicts as some variables change, with the others held still."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from fdrmodels._errors import FDRModelsError, listing, nearest
from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.factors import in_one_spelling
from fdrmodels.design.data.table import Table
from fdrmodels.design.export.labels import is_as_it_stands
from fdrmodels.fitting.record import FitRecord

_GRID, _BINS = 100, 10
_STEP = 1e-4  # in standard errors, for numerical derivatives


@dataclass(frozen=True)
class Column:
    """A column of the data on the rows fitted, each standing for its number of `cases`.

    A `discrete` one is shown level by level. One that is `as_seen` is only ever given values
    that occur, since a term may have no meaning between them.
    """

    values: pd.Series
    cases: Array
    discrete: bool
    as_seen: bool

    @cached_property
    def _totals(self) -> pd.Series:
        return pd.Series(self.cases).groupby(self.values, observed=True).sum()

    @cached_property
    def typical(self) -> Any:
        """The mean; or the commonest level."""
        if self.discrete and self.as_seen:
            return self._totals.idxmax()
        return self._occurring(self._moments[0])

    @cached_property
    def _moments(self) -> tuple[float, float]:
        x, counts = self._totals.index.to_numpy(float), self._totals.to_numpy()
        mean = np.average(x, weights=counts)
        return mean, np.sqrt(counts @ (x - mean) ** 2 / max(counts.sum() - 1, 1e-300))

    def _occurring(self, value: float) -> float:
        """The value, or the nearest one in the data if the column is `as_seen`."""
        seen = self._totals.index.to_numpy(float)
        return seen[np.abs(seen - value).argmin()] if self.as_seen else value

    @property
    def grid(self) -> Sequence[Any]:
        """Its levels, or points along its range."""
        seen = self._totals.index
        if self.discrete:
            return list(seen)
        return list(map(self._occurring, np.linspace(seen.min(), seen.max(), _GRID)))

    @property
    def settings(self) -> list[tuple[Any, str]]:
        """Labelled values to hold it at: its levels, or its mean and ± 1 SD within its range."""
        if self.discrete:
            return [(level, "") for level in self.grid]
        (mean, sd), seen = self._moments, self._totals.index
        low = (mean - sd, "−1 SD") if mean - sd >= seen.min() else (seen.min(), "lowest")
        high = (mean + sd, "+1 SD") if mean + sd <= seen.max() else (seen.max(), "highest")
        return [(self._occurring(value), tag) for value, tag in (low, (mean, "mean"), high)]


@dataclass(frozen=True)
class Curve:
    """Predictions along one column with their limits, and the values of the other columns."""

    x: Sequence[Any]
    settings: Mapping[str, tuple[Any, str]]
    fit: Array
    lower: Array
    upper: Array
    level: Any = None  # the response's, if the curve is the probability of one


class Effects:
    """Predictions with an offset of 0. In a Cox model they are ratios to the typical case."""

    def __init__(self, record: FitRecord, purpose: str) -> None:
        self.record, layout = record, record.final.layout
        self.by_level = "levels" in record.family.offers
        self.designs = designs = record.fit.designs(purpose)
        self.cases = np.concatenate([design.counts / len(designs) for design in designs])
        if variable := next((v for v in layout.variables if v.factor.whole_column), None):
            raise FDRModelsError(
                f"{variable.factor.label} depends on the whole column, so {purpose} cannot vary "
                "one value of it. Compute it as a column of the data."
            )
        self.columns: dict[str, Column] = {}
        for name, kind in dict.fromkeys(s for v in layout.variables for s in v.factor.sources):
            each = [pd.Series(design.input_values((name, kind))) for design in designs]
            values = pd.concat(each, ignore_index=True)
            coded = [v for v in layout.variables if v.levels and (name, kind) in v.factor.sources]
            worded = kind != "number" or any(map(is_as_it_stands, coded))
            if any(v.spellings and is_as_it_stands(v) for v in coded):
                values = pd.Series(in_one_spelling(values))
            few = worded or values.nunique() <= 2
            self.columns[name] = Column(values, self.cases, few, worded or bool(coded))

    def subjects(self, terms: Any = None) -> list[tuple[str, ...]]:
        """Each effect's variables, x axis first. A line, its square and its curve are one effect.

        By default an effect within a larger one is omitted, unless that would hide its shape.
        """
        layout, found = self.record.final.layout, dict[str, tuple[str, ...]]()
        for term, numbers in enumerate(layout.terms):
            names = [s[0] for v in numbers if v >= 0 for s in layout.variables[v].factor.sources]
            found[layout.label(term)] = tuple(dict.fromkeys(names))
        if terms is None:
            sets = {frozenset(own): own for own in found.values()}
            chosen = [own for key, own in sets.items() if not any(key < other for other in sets)]
            chosen = [self._axis_first(own) for own in chosen]
            along = {own[0] for own in chosen}
            return chosen + [(name,) for name in self._curved if name not in along]
        else:
            known = {name: (name,) for name in self.columns} | found
            known |= {":".join(own[::-1]): own[::-1] for own in found.values()}
            asked = list(terms) if isinstance(terms, list | tuple) else [terms]
            if absent := [str(term) for term in asked if str(term) not in known]:
                raise FDRModelsError(
                    f"The model has no term {listing(absent)}. {nearest(absent[0], known)}"
                )
            chosen = [known[str(term)] for term in asked]
        return [tuple(sorted(own, key=lambda name: self.columns[name].discrete)) for own in chosen]

    @cached_property
    def _curved(self) -> list[str]:
        """The columns with a curve or a power of their own, whose shape only an x axis shows."""
        layout, found = self.record.final.layout, []
        for term, numbers in enumerate(layout.terms):
            factor = layout.variables[numbers[0]].factor
            bent = is_curve(factor) or (numbers >= 0).sum() > 1
            if bent and not layout.is_product(term) and len(factor.sources) == 1:
                found.append(factor.sources[0][0])
        return list(dict.fromkeys(found))

    def _axis_first(self, names: Sequence[str]) -> tuple[str, ...]:
        """An effect's columns, led by the best for the x axis: continuous, and better curved."""
        return tuple(
            sorted(names, key=lambda name: (self.columns[name].discrete, name not in self._curved))
        )

    @cached_property
    def typical(self) -> dict[str, Any]:
        """Where each column is held. Separated rows do not count: with any share of them, every
        prediction would be at its limit."""
        fit = self.record.fit
        finite = np.ones(len(self.cases), dtype=bool)
        if not self.by_level:
            finite = np.isfinite(
                np.concatenate([fit.estimates.predictor(fit.matrix(d)) for d in self.designs])
            )
        cases = self.cases * (finite if finite.any() else 1)
        return {name: replace(column, cases=cases).typical for name, column in self.columns.items()}

    def matrix(self, values: Mapping[str, Any], count: int) -> Array:
        """The design where some columns have these values, and the rest are typical."""
        cells = self.typical | dict(values)
        return self.record.final.matrix(Table(pd.DataFrame(cells, index=range(count))))

    def _relative(self, values: Mapping[str, Any], count: int) -> Array:
        x = self.matrix(values, count)
        return x - self.matrix({}, 1) if "survival" in self.record.family.offers else x

    def _on_scale(self, eta: Array) -> Array:
        family = self.record.family
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return family.prediction.scales[family.prediction.natural_scale](eta)

    def curves(self, subject: Sequence[str], alpha: float) -> Iterator[Curve]:
        """A curve along the first variable for each setting of the rest, the second fastest."""
        (along, *others), estimates = subject, self.record.estimates
        grid = self.columns[along].grid
        for chosen in product(*(self.columns[name].settings for name in others[::-1])):
            settings = dict(zip(others, chosen[::-1]))
            x = self._relative({along: grid} | {k: v for k, (v, _) in settings.items()}, len(grid))
            if self.by_level:
                yield from self._probabilities(x, Curve(grid, settings, x, x, x), alpha)
                continue
            eta = estimates.predictor(x)
            error = np.sqrt(isf(alpha, 1, estimates.df_of(x))) * estimates.errors(x)
            lower, upper = np.sort(self._on_scale(np.array([eta - error, eta + error])), axis=0)
            yield Curve(grid, settings, self._on_scale(eta), lower, upper)

    def _probabilities(self, x: Array, like: Curve, alpha: float) -> Iterator[Curve]:
        """A curve for each level of the response, with limits by the delta method on its logit."""
        family, estimates = self.record.family, self.record.estimates

        def at(shift: Any) -> dict[Any, Array]:
            moved = replace(estimates, beta=estimates.beta + shift)
            return family.prediction.by_level(moved, x)

        fitted, steps = at(0), [(at(step), at(-step)) for step in _STEP * estimates.root.T]
        df = estimates.df if estimates.dfs is None else estimates.dfs.min()
        known = np.nan if estimates.unsupported(np.eye(len(estimates.beta))).any() else 1.0
        for level, chance in fitted.items():
            changes = [(up[level] - down[level]) / (2 * _STEP) for up, down in steps]
            error = np.linalg.norm(changes, axis=0) / np.maximum(chance * (1 - chance), 1e-12)
            reach = np.sqrt(isf(alpha, 1, df)) * error * known
            lower, upper = (expit(logit(chance.clip(0, 1)) + side * reach) for side in (-1, 1))
            yield replace(like, fit=chance, lower=lower, upper=upper, level=level)

    @cached_property
    def _working(self) -> tuple[Array, Array]:
        """Each row's score and working weight, whose ratio is its working residual."""
        fit = self.record.fit
        x = fit.matrix(fit.fitted.rows)
        point = fit.estimates.limiting(fit.fitted.likelihood, x).at(x @ fit.estimates.beta)
        return point.score, point.weights

    def residuals(self, along: str, curve: Curve) -> tuple[Array, Array]:
        """The partial residuals of the rows at a curve's levels, against `along`.

        Outside a linear model they are means over ten bins, or over each level.
        """
        if len(self.designs) > 1 or self.by_level:  # where a row has no one residual
            return np.zeros(0), np.zeros(0)
        column, rows = self.columns[along], self._working[1] > 0
        for name, (value, _) in curve.settings.items():
            rows &= (self.columns[name].values == value).to_numpy() & self.columns[name].discrete
        own = {name: self.columns[name].values[rows].array for name in (along, *curve.settings)}
        if not rows.any():
            return np.zeros(0), np.zeros(0)
        eta = self.record.estimates.predictor(self._relative(own, int(rows.sum())))
        x = pd.Index(curve.x).get_indexer(own[along]) if column.discrete else np.asarray(own[along])
        score, weights = (values[rows] for values in self._working)
        if "partial_residuals" in self.record.family.offers:
            return x, eta + score / weights
        edges = np.quantile(x, np.arange(1, _BINS) / _BINS)
        groups = x if column.discrete else np.searchsorted(edges, x)
        bins = np.unique(groups, return_inverse=True)[1]
        total = np.maximum(np.bincount(bins, weights), 1e-300)
        means = [np.bincount(bins, v) / total for v in (weights * x, weights * eta + score)]
        return means[0], self._on_scale(means[1])
