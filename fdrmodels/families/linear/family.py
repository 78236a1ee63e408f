"""Linear models. The design's shape picks the engine, and estimates come from its source."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from fdrmodels._errors import FDRModelsError
from fdrmodels._numbers import count, number
from fdrmodels._numerics.tails import log_sf
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families import base, checks, column_sources
from fdrmodels.families.base import FULL_COLUMNS, FULL_DF, TOLERANCE, Family, LogDensity, Problem
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.linear.robust import LinearRobustTester
from fdrmodels.families.residuals import Panel, cooks_distance, leverage, standardised
from fdrmodels.families.wording import Wording
from fdrmodels.search import moments, sources
from fdrmodels.search.least_squares import LeastSquares, Variance
from fdrmodels.search.likelihoods.base import Gaussian
from fdrmodels.search.states import State

_DENSE_CELLS = 100_000_000


@dataclass(frozen=True)
class LinearFamily(Family):
    """Least squares."""

    kind = "linear"
    least_squares = True
    name = "linear regression"
    roles = (*base.WEIGHTS, "groups")
    missing = ("drop", "raise", "pairwise", "mean", "impute")
    idle_options = ("removal",)
    statistic = "F"
    deviance_column = "rss"
    spss_procedure = "REGRESSION"
    offers = ("exact_tests", "prediction_intervals", "partial_residuals")
    wording = Wording(
        additive="{outcome}",
        beta="standardised coefficient",
        beta_axis="Standardised coefficient",
        rsquared="R²",
        fit="explained {percent:.1f}% of the variation in {outcome}{about}",
        robust_tests="a Wald test",
        no_intercept="With no intercept, R-squared is uncentred.",
    )
    streams = True
    delegated = ("get_influence", "outlier_test", "resid_pearson", "condition_number", "model")

    def pose(self, design: Design | PartitionedDesign) -> Problem:
        base.require_numbers(design, "a linear model")
        return LinearProblem(design, self)

    def fit_rows(self, estimates: Estimates, measures: Mapping[str, float]) -> dict[str, str]:
        stats = estimates.stats
        return {
            "R-squared": f"{stats['rsquared']:.4f} (adjusted {stats['rsquared_adj']:.4f})",
            "Residual SD": f"{number(stats['scale'] ** 0.5)} on {count(stats['df_resid'])} df",
        }

    def fit_figures(self, stats: Mapping[str, float]) -> dict[str, float]:
        return {"R²": stats["rsquared"], "adjusted R²": stats["rsquared_adj"]}

    def estimated_too(self, estimates: Estimates) -> dict[str, float]:
        return {}

    def panels(self, problem: Problem, x: Array, estimates: Estimates) -> list[Panel]:
        design, fitted = problem.rows, x @ estimates.params
        weights, cases = design.roles.get("weights", 1.0), design.counts
        residuals, hat = (design.y - fitted) * np.sqrt(weights), leverage(x, estimates, weights)
        z = standardised(residuals, hat, estimates)
        order = np.argsort(z)[: np.isfinite(z).sum()]
        normal = ndtri((np.cumsum(cases[order]) - cases[order] / 2) / cases[order].sum())
        name = "Weighted residual" if "weights" in design.roles else "Residual"
        standard = "Standardised residual"
        return [
            Panel("Residuals", "Fitted value", fitted, name, residuals, "means"),
            Panel("Normality", "Normal quantile", normal, standard, z[order], "diagonal"),
            Panel(
                "Spread", "Fitted value", fitted, f"√|{standard.lower()}|", abs(z) ** 0.5, "means"
            ),
            Panel("Influence", "Leverage", hat, standard, z, "zero"),
        ]

    def checks(
        self, problem: Problem, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[checks.Check]:
        design, weights = problem.rows, problem.rows.roles.get("weights", 1.0)
        if plain.stats["ssr"] <= problem.source.floor or not x.size:
            return  # the residuals are rounding error, or there is no model
        residuals = (design.y - x @ plain.params) * np.sqrt(weights)
        yield from checks.of_residuals(design, x[:, int(problem.intercept) :], residuals, robust)
        yield checks.influence(
            design, cooks_distance(residuals, leverage(x, plain, weights), plain)
        )

    def simulate(
        self, problem: Problem, x: Array, estimates: Estimates, rng: Generator, flipped: Any = None
    ) -> Design:
        design, fitted = problem.rows, x @ estimates.params
        if flipped is None:
            spread = np.sqrt(estimates.stats["scale"] / design.precision)
            return replace(design, y=rng.normal(fitted, spread))
        hat = leverage(x, estimates, design.roles.get("weights", 1.0))
        errors = np.nan_to_num(standardised(design.y - fitted, hat, estimates))
        errors *= np.sqrt(estimates.stats["scale"])
        return replace(design, y=fitted + np.where(flipped, -errors, errors))

    def statsmodels_fit(
        self, problem: Problem, x: Any, estimates: Estimates, options: Mapping[str, Any]
    ) -> Any:
        from fdrmodels.families.for_statsmodels.fits import linear

        return linear(problem.rows, x, estimates, options)


class LinearProblem(Problem):
    """A linear model's problem."""

    @cached_property
    def engine(self) -> str:
        """How the columns are held: pairwise, tall, pairs, wide or streamed."""
        n, p = len(self.design), len(self.layout.parts)
        in_memory = isinstance(self.design, Design)
        if self.origin.missing == "pairwise" or not in_memory:
            if p > FULL_COLUMNS:
                raise FDRModelsError(
                    f"Dask data and {kw('missing', 'pairwise')} take at most {FULL_COLUMNS:,} "
                    f"columns, and the formula has {p:,}. Offer fewer, or fit complete rows held "
                    "in memory."
                )
            return "pairwise" if in_memory else "tall"
        if p <= FULL_COLUMNS:
            return "tall" if n > p + 2 else "wide"
        if column_sources.suits_pairs(self.layout):
            return "pairs"
        return "wide" if n * p <= _DENSE_CELLS else "streamed"

    @cached_property
    def source(self) -> sources.Source:
        source = self._source()
        if source.tss <= source.floor:
            raise base.constant_response(self.design)
        return source

    def _source(self) -> sources.Source:
        if self.engine == "pairwise":
            return self._pairwise[0]
        if self.engine == "tall":
            return column_sources.compressed(self.design, weighted=True)
        design, weighting = self.rows, self.weighting
        if self.engine == "wide":
            return sources.dense(design.block(), design.y, weighting)
        build, parts = partial(design.block, slice(None)), self.layout.parts
        if self.engine == "streamed":
            return sources.Streamed.of(build, len(parts), design.y, weighting)
        return column_sources.as_pairs(design, weighting)

    @cached_property
    def _pairwise(self) -> tuple[sources.Dense, float]:
        if not self.intercept:
            raise FDRModelsError(
                f"{kw('missing', 'pairwise')} needs an intercept. Keep it, or drop rows."
            )
        block = np.vstack([self.rows.block(), self.rows.y])
        return moments.pairwise(block, self.rows.cases, self.rows.weights)

    @cached_property
    def nobs(self) -> float:
        return self._pairwise[1] if self.engine == "pairwise" else float(self.totals[0])

    def full_variance(self, least_df: int = FULL_DF) -> Variance | None:
        full = self._full if least_df == FULL_DF else self._full_model(least_df)
        if full is None or full[0] <= self.source.floor:
            return None
        df = self.nobs - self.intercept - full[1]
        return Variance(full[0] / df, df)

    @cached_property
    def _full(self) -> tuple[float, int] | None:
        return self._full_model(FULL_DF)

    def _full_model(self, least_df: int) -> tuple[float, int] | None:
        if len(self.layout.parts) > FULL_COLUMNS or not isinstance(self.source, sources.Dense):
            return None
        return moments.full_model(self.source, TOLERANCE, self.nobs - self.intercept - least_df)

    @property
    def has_full_model(self) -> bool:
        return self.full_variance() is not None

    @property
    def likelihood(self) -> Gaussian:
        return Gaussian(self.rows.y, self.rows.weights_or_ones, np.zeros(len(self.rows)))

    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> LeastSquares:
        starts = self.layout.starts
        return LeastSquares(
            self.source, starts, self.nobs, self.intercept, tolerance, variance, protect
        )

    @property
    def weighting(self) -> sources.Weighting:
        return sources.Weighting(self.rows.weights, self.intercept)

    def state_among(self, source: sources.Source, starts: Array, tolerance: float) -> State:
        return LeastSquares(source, starts, self.nobs, self.intercept, tolerance, base.OWN_VARIANCE)

    def robust_tester(self, state: State) -> LinearRobustTester:
        return LinearRobustTester(self, cast(LeastSquares, state))

    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        return self.source.norms[columns] / self.source.tss**0.5, self.source.columns(columns)

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        y = self.rows.y - constants.sum()
        variance = self.rows.weights_or_ones @ (y - eta[:, 0]) ** 2 / rng.chisquare(len(y))
        precision = self.rows.precision / max(variance, 1e-300)

        def density(rows: Array, eta: Array) -> Array:
            return (y[rows, None] - eta[..., 0]) ** 2 * (-precision[rows, None] / 2)

        return density

    def basis(self, state: State) -> Array:
        source, columns = self.source, state.span.columns
        slopes = state.span.w / source.norms[columns, None]
        if not self.intercept:
            return slopes
        top = np.append(source.total_weight**-0.5, -source.means[columns] @ slopes)
        return np.vstack([top, np.hstack([np.zeros((len(slopes), 1)), slopes])])

    def solution(self, state: State) -> Solution:
        source, columns, first = self.source, state.span.columns, int(self.intercept)
        basis = self.basis(state)
        params = basis[first:, first:] @ (state.span.q @ source.y)
        if self.intercept:
            params = np.append(source.y_mean - source.means[columns] @ params, params)
        stats = self._statistics(state.deviance, len(columns), state.df_resid)
        root = basis * np.sqrt(stats["scale"])
        return Solution(Estimates(params, root, state.df_resid, stats), columns)

    def _statistics(self, ssr: float, df_model: int, df_resid: float) -> dict[str, float]:
        tss, n, size = self.source.tss, self.nobs, df_model + self.intercept
        ess = max(tss - ssr, 0.0) if df_model else 0.0
        scale = ssr / df_resid if df_resid > 0 else np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            mse_model = np.float64(ess) / df_model
            fvalue = mse_model / scale
            llf = (self.totals[1] - n * (np.log(2 * np.pi * ssr / n) + 1)) / 2
        stats = {
            "nobs": n,
            "df_model": df_model,
            "df_resid": df_resid,
            "scale": scale,
            "ssr": ssr,
            "ess": ess,
            "centered_tss" if self.intercept else "uncentered_tss": tss,
            "mse_model": mse_model,
            "mse_resid": scale,
            "mse_total": tss / (df_model + df_resid),
            "rsquared": ess / tss,
            "rsquared_adj": 1 - scale * (df_model + df_resid) / tss,
            "fvalue": fvalue,
            "f_pvalue": np.nan if np.isnan(fvalue) else np.exp(log_sf(fvalue, df_model, df_resid)),
            "llf": llf,
            "aic": 2 * size - 2 * llf,
            "bic": np.log(n) * size - 2 * llf,
        }
        return {name: float(value) for name, value in stats.items()}
