"""Cox's proportional hazards models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from fdrmodels._types import ColumnLike, DataLike, Names, NoOtherKeywords, RandomState, Values
from fdrmodels.families.cox.family import CoxFamily
from fdrmodels.models.base import SelectionModel
from fdrmodels.models.keywords import CoxKeywords, Data, Environment, keywords_of
from fdrmodels.models.linear import fdr_ols
from fdrmodels.models.posing import Keywords

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


@keywords_of(fdr_ols)
def fdr_phreg(
    formula: str,
    data: Data,
    status: ColumnLike | None = None,
    *,
    ties: Literal["breslow", "efron"] = "breslow",
    strata: ColumnLike | None = None,
    offset: ColumnLike | None = None,
    entry: ColumnLike | None = None,
    keep: Names | None = None,
    squares: bool = True,
    curves: bool | Names = False,
    center: bool = True,
    hierarchy: bool = False,
    weights: ColumnLike | None = None,
    freq_weights: ColumnLike | Literal[False] | None = None,
    sampling_weights: ColumnLike | None = None,
    sampling_strata: ColumnLike | None = None,
    fpc: ColumnLike | None = None,
    groups: ColumnLike | None = None,
    missing: Literal["drop", "raise", "impute"] = "drop",
    subset: Values | None = None,
    eval_env: Environment | None = None,
    imputation: str | None = None,
    n_imputations: int | None = None,
    auxiliary: Names | None = None,
    random_state: RandomState | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Unpack[NoOtherKeywords],
) -> FDRPHReg:
    """Make a Cox proportional hazards model from a formula of candidate terms.

    Parameters
    ----------
    formula : str
        A formula as in `fdr_ols`, with the time as the response; or with R's ``Surv(time, event)``
        or ``Surv(start, stop, event)``, ``strata()``, ``cluster()`` and ``offset()``.
    data : DataFrame, dict or list of DataFrame
        A pandas or polars frame. A list of frames holds multiple imputations, which are pooled.
    status : str or array_like, optional
        1 where the event happened and 0 where the time is censored. By default, all are events.
    ties : {"breslow", "efron"}
        The treatment of tied times. R's default is Efron's.
    strata : str, list of str or array_like, optional
        Groups that each have their own baseline hazard: with several columns, their combinations.
    offset : str or array_like, optional
        A known part of the log hazard ratio, which has no coefficient.
    entry : str or array_like, optional
        The time after which a row is at risk: a delayed entry, or the start of a start-stop row.
    weights : str or array_like, optional
        Case weights, as in R's ``coxph``. Fractional ones are taken as sampling weights, and
        make the tests and the standard errors robust by default.
    freq_weights : str, array_like or False, optional
        The whole number of cases that each row stands for. By default the weight stored in an
        SPSS file, if there is one; False ignores it.
    missing : {"drop", "raise", "impute"}
        What to do about missing values in any variable of the formula: drop those rows, raise an
        error, or fill them many times by chained equations and pool every test and estimate.
    keep, squares, curves, center, hierarchy
        As in `fdr_ols`.
    sampling_weights, sampling_strata, fpc, groups
        As in `fdr_ols`.
    subset, eval_env, imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_ols`.
    **options
        Any other keyword is an error, which lists the right ones.

    Returns
    -------
    FDRPHReg
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_phreg
    >>> import statsmodels.api as sm
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> fdr_phreg("Surv(survival, censors) ~ age", heart).fit().selected
    ['age']
    """
    return FDRPHReg._from_arguments(locals())


@keywords_of(fdr_phreg)
class FDRPHReg(SelectionModel):
    """A Cox proportional hazards model whose terms are to be selected.

    This constructor takes arrays. For a formula, use `fdr_phreg`.

    Parameters
    ----------
    endog : array_like
        The times.
    exog : array_like or DataFrame
        The candidates, one in each column.
    status, ties, strata, offset, entry
        As in `fdr_phreg`.
    keep, squares, curves, center, hierarchy, missing, subset, eval_env
        As in `fdr_phreg`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
        As in `fdr_phreg`.
    imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_phreg`.
    **options
        Any other keyword is an error, which lists the right ones.

    Examples
    --------
    >>> from fdrmodels import FDRPHReg
    >>> import statsmodels.api as sm
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> FDRPHReg(heart["survival"], heart[["age"]], heart["censors"]).fit().selected
    ['age']
    """

    _FAMILY_KEYWORDS = {"ties": "breslow"}

    def __init__(
        self,
        endog: Values,
        exog: DataLike | Values,
        status: ColumnLike | None = None,
        **options: Unpack[CoxKeywords],
    ) -> None:
        super().__init__(endog, exog, status=status, **options)

    @classmethod
    @keywords_of(fdr_phreg)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        status: ColumnLike | None = None,
        **options: Unpack[CoxKeywords],
    ) -> Self:
        """Make a Cox model from a formula of candidate terms, as `fdr_phreg` does.

        Parameters
        ----------
        formula, data
            As in `fdr_phreg`.
        status, ties, strata, offset, entry
            As in `fdr_phreg`.
        keep, squares, curves, center, hierarchy, missing, subset, eval_env
            As in `fdr_phreg`.
        weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
            As in `fdr_phreg`.
        imputation, n_imputations, auxiliary, random_state, n_jobs, progress
            As in `fdr_phreg`.
        **options
            Any other keyword is an error, which lists the right ones.

        Returns
        -------
        FDRPHReg
            The model. Call its ``fit``.

        Examples
        --------
        >>> from fdrmodels import FDRPHReg
        >>> import statsmodels.api as sm
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> FDRPHReg.from_formula("survival ~ age", heart, status="censors").fit().selected
        ['age']
        """
        return cls._from_formula(formula, data, {"status": status, **options})

    def _family(self, keywords: Keywords) -> CoxFamily:
        return CoxFamily(keywords["ties"])
