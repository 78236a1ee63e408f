"""A linear model's coefficients and fit statistics, which come from the search's own columns."""

from __future__ import annotations

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.families.concerns.estimation import Estimator
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.problem import Problem
from fdrmodels.search.states import State


class LinearEstimator(Estimator):
    """Gives least-squares estimates from a search's model, with no further pass over the rows."""

    problem: Problem

    def solution(self, state: State) -> Solution:
        source, columns = self.problem.source, state.span.columns
        first_slope = int(self.problem.intercept)
        basis = self.basis(state)
        params = basis[first_slope:, first_slope:] @ (state.span.q @ source.y)
        if self.problem.intercept:
            intercept = source.y_mean - source.means[columns] @ params
            params = np.append(intercept, params)
        stats = self._statistics(state.deviance, len(columns), state.df_resid)
        covariance_root = basis * np.sqrt(stats["scale"])
        return Solution(Estimates(params, covariance_root, state.df_resid, stats), columns)

    def basis(self, state: State) -> Array:
        source, columns = self.problem.source, state.span.columns
        slopes = state.span.w / source.norms[columns, None]
        if not self.problem.intercept:
            return slopes
        intercept_row = np.append(source.total_weight**-0.5, -source.means[columns] @ slopes)
        slope_rows = np.hstack([np.zeros((len(slopes), 1)), slopes])
        return np.vstack([intercept_row, slope_rows])

    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        source = self.problem.source
        return source.norms[columns] / source.tss**0.5, source.columns(columns)

    def _statistics(self, ssr: float, df_model: int, df_resid: float) -> dict[str, float]:
        """Return a linear model's R², F, log-likelihood and so on, by statsmodels' names.

        `ssr` is its residual sum of squares, on `df_resid` degrees of freedom, and `df_model` its
        number of slopes.
        """
        problem = self.problem
        n, tss = problem.nobs, problem.source.tss
        parameters = df_model + problem.intercept
        ess = max(tss - ssr, 0.0) if df_model else 0.0
        scale = ssr / df_resid if df_resid > 0 else np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            mse_model = np.float64(ess) / df_model
            fvalue = mse_model / scale
            llf = (problem.totals.log_weights - n * (np.log(2 * np.pi * ssr / n) + 1)) / 2
        f_pvalue = np.nan
        if not np.isnan(fvalue):
            f_pvalue = np.exp(log_sf(fvalue, df_model, df_resid))
        tss_name = "centered_tss" if problem.intercept else "uncentered_tss"
        stats = {
            "nobs": n,
            "df_model": df_model,
            "df_resid": df_resid,
            "scale": scale,
            "ssr": ssr,
            "ess": ess,
            tss_name: tss,
            "mse_model": mse_model,
            "mse_resid": scale,
            "mse_total": tss / (df_model + df_resid),
            "rsquared": ess / tss,
            "rsquared_adj": 1 - scale * (df_model + df_resid) / tss,
            "fvalue": fvalue,
            "f_pvalue": f_pvalue,
            "llf": llf,
            "aic": 2 * parameters - 2 * llf,
            "bic": np.log(n) * parameters - 2 * llf,
        }
        return {name: float(value) for name, value in stats.items()}
