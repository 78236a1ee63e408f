"""The selected model as statsmodels' results. It is slow to import."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData

from fdrmodels._errors import Unavailable, listing
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.export.patsy_design import design_info, patsy_matrix
from fdrmodels.families.for_statsmodels.contrasts import ContrastTests
from fdrmodels.families.for_statsmodels.private import unwrapped
from fdrmodels.fitting.covariance import statsmodels_rows
from fdrmodels.fitting.fit import Fit


class _TermData(PandasData):
    """statsmodels' data, with our terms under the names of both 0.14 and 0.15.

    On unpickling, statsmodels' own would try to read the terms from the formula again.
    """

    def __init__(self, data: PandasData, final: FinalDesign, frame: pd.DataFrame | str) -> None:
        self.__dict__ = vars(data) | {"final": final, "_frame": frame}

    @property
    def frame(self) -> pd.DataFrame:
        """The response and the model's variables, for other packages that average over rows."""
        if isinstance(self._frame, str):
            raise Unavailable(self._frame)
        return self._frame

    @frame.setter
    def frame(self, _: None) -> None:
        """``remove_data`` sets it to None."""
        self._frame = "The rows were dropped by remove_data(). Fit the model again."

    @cached_property
    def design_info(self) -> Any:
        return design_info(self.final)

    @property
    def model_spec(self) -> Any:
        return self.design_info

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "design_info"}


def refit(fit: Fit, formula: str) -> Any:
    """statsmodels' results at our estimates, on a matrix that patsy builds."""
    cases, estimates = statsmodels_rows(fit.fitted, fit.solution, fit.plan), fit.estimates
    by_level = "levels" in fit.family.offers  # whose coefficients are not patsy's columns
    x = fit.matrix(cases.rows) if by_level else pd.DataFrame(patsy_matrix(fit.final, cases.rows))
    with np.errstate(all="ignore"):  # trouble with the fit has been reported, by the terms' names
        results = cases.statsmodels_fit(x, estimates, {})
    inner = unwrapped(results)
    inner.use_t, inner.converged = bool(np.isfinite(estimates.df)), fit.solution.converged
    if estimates.label != "nonrobust" or estimates.limit:
        inner.cov_params_default = estimates.covariance
    if estimates.label != "nonrobust":
        inner.cov_type = estimates.label
        inner.cov_kwds = {"description": f"Standard errors are robust ({estimates.label})."}
        inner.df_resid_inference = estimates.df_denom
    inner.tests = ContrastTests(fit.hypotheses, fit.final)
    results.model.data = _TermData(results.model.data, fit.final, _frame(cases.rows, fit.final))
    results.model.formula = formula
    return results


def _frame(design: Design, final: FinalDesign) -> pd.DataFrame | str:
    """The columns that the model uses; or the reason that they would mislead another package."""
    unknown_to_others = sorted(set(design.roles) - {"groups"})
    if unknown_to_others:
        return (
            f"Another package would ignore this fit's {listing(unknown_to_others)}. "
            "Use the result's own get_margeff() or predict()."
        )
    sources = dict.fromkeys(s for v in final.layout.variables for s in v.factor.sources)
    columns = {source[0]: design.input_values(source) for source in sources}
    return pd.DataFrame({**columns, design.origin.response.label: design.y}, design.index)
