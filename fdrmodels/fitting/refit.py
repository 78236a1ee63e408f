"""The selected model as a results object of statsmodels.

This module imports statsmodels, which is slow, so it is itself imported only when it is needed.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData

from fdrmodels._errors import Unavailable, listing
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.export.patsy_design import design_info, patsy_matrix
from fdrmodels.families.for_statsmodels.contrasts import ContrastTests
from fdrmodels.families.for_statsmodels.private import unwrapped, withhold_criteria
from fdrmodels.fitting.covariance import statsmodels_rows
from fdrmodels.fitting.fit import Fit

if TYPE_CHECKING:
    from statsmodels.base.wrapper import ResultsWrapper


class _TermData(PandasData):
    """The ``model.data`` of statsmodels' results, with our terms in place of a parsed formula's.

    The terms go by the names of both statsmodels 0.14 and 0.15. On unpickling, statsmodels' own
    class would try to read them from the formula again.
    """

    def __init__(self, data: PandasData, final: FinalDesign, frame: pd.DataFrame | str) -> None:
        """Build the ``model.data`` of a statsmodels result, with the selected model's terms.

        The attributes of statsmodels' own `data` are copied. `final` describes the terms and their
        coding. `frame` holds the response and the model's variables, or is a sentence that says why
        they are withheld.
        """
        self.__dict__ = vars(data) | {"final": final, "_frame": frame}

    @property
    def frame(self) -> pd.DataFrame:
        """The fitted rows of the response and the model's variables, as ``model.data.frame``.

        Packages that average predictions over rows read this from a statsmodels result. Raises
        Unavailable, with the reason, if the rows were dropped, or if they would mislead because the
        fit has weights or an offset that such a package would ignore.
        """
        if isinstance(self._frame, str):
            raise Unavailable(self._frame)
        return self._frame

    @frame.setter
    def frame(self, _: None) -> None:
        """Drop the rows. statsmodels' ``remove_data`` asks for that by assigning None."""
        self._frame = "The rows were dropped by remove_data(). Fit the model again."

    @cached_property
    def design_info(self) -> object:
        """The model's terms as a ``DesignInfo`` of patsy, under statsmodels 0.14's name for it."""
        return design_info(self.final)

    @property
    def model_spec(self) -> object:
        """The model's terms as a ``DesignInfo`` of patsy, under statsmodels 0.15's name for it."""
        return self.design_info

    def __getstate__(self) -> dict[str, object]:
        """Return what a pickle holds: all but patsy's ``DesignInfo``, which cannot be pickled."""
        return {key: value for key, value in vars(self).items() if key != "design_info"}


def refit(fit: Fit, formula: str) -> ResultsWrapper:
    """Return the selected model of `fit` as a statsmodels results object.

    It has this package's estimates, standard errors and tests. patsy builds the design matrix from
    the selected terms; `formula` is not parsed, but only stored as ``model.formula``. Raises
    FDRModelsError if statsmodels cannot hold the model, or the rows are not in memory.
    """
    problem = statsmodels_rows(fit.fitted, fit.solution, fit.plan)
    estimates = fit.estimates
    x: Array | pd.DataFrame
    if "levels" in fit.family.offers:  # such a model's coefficients are not patsy's columns
        x = fit.matrix(problem.rows)
    else:
        x = pd.DataFrame(patsy_matrix(fit.final, problem.rows))
    with np.errstate(all="ignore"):  # trouble with the fit has been reported, by the terms' names
        results = problem.statsmodels_fit(x, estimates, {})

    _adopt_our_inference(results, fit)
    results.model.data = _TermData(results.model.data, fit.final, _frame(problem.rows, fit.final))
    results.model.formula = formula
    return results


def _adopt_our_inference(results: ResultsWrapper, fit: Fit) -> None:
    """Make statsmodels' `results` use the covariance, df and tests of `fit`, in place."""
    estimates = fit.estimates
    is_classical = estimates.label == "nonrobust"
    inner = unwrapped(results)
    inner.use_t = bool(np.isfinite(estimates.df))
    inner.converged = fit.solution.converged
    if not is_classical or estimates.limit:
        inner.cov_params_default = estimates.covariance
    if not is_classical:
        inner.cov_type = estimates.label
        inner.cov_kwds = {"description": f"Standard errors are robust ({estimates.label})."}
        inner.df_resid_inference = estimates.df_denom
    if not fit.fitted.scheme.has_likelihood:
        withhold_criteria(inner)
    inner.tests = ContrastTests(fit.hypotheses, fit.final)


def _frame(design: Design, final: FinalDesign) -> pd.DataFrame | str:
    """Return the data columns that a model uses, and its response, for another package to read.

    `design` holds the rows, and `final` the selected model's terms. If the fit has weights, an
    offset or the like, which that package would ignore, return a sentence that says so instead.
    """
    unknown_to_others = sorted(set(design.roles) - {"groups"})
    if unknown_to_others:
        return (
            f"Another package would ignore this fit's {listing(unknown_to_others)}. "
            "Use the result's own get_margeff() or predict()."
        )
    sources = [source for variable in final.layout.variables for source in variable.factor.sources]
    columns = {source[0]: design.input_values(source) for source in dict.fromkeys(sources)}
    return pd.DataFrame({**columns, design.origin.response.label: design.y}, design.index)
