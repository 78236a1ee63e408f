"""Linear models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from fdrmodels._types import ColumnLike, DataLike, Names, NoOtherKeywords, RandomState, Values
from fdrmodels.families.linear.family import LinearFamily
from fdrmodels.models.base import SelectionModel
from fdrmodels.models.keywords import Data, Environment, LinearKeywords, keywords_of
from fdrmodels.models.posing import Keywords

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


def fdr_ols(
    formula: str,
    data: Data,
    *,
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
    missing: Literal["drop", "raise", "pairwise", "mean", "impute"] = "drop",
    subset: Values | None = None,
    eval_env: Environment | None = None,
    imputation: str | None = None,
    n_imputations: int | None = None,
    auxiliary: Names | None = None,
    random_state: RandomState | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Unpack[NoOtherKeywords],
) -> FDROLS:
    """Make a linear model from a formula of candidate terms.

    Parameters
    ----------
    formula : str
        A patsy formula, which may also use ranges (``x1 + ... + x10``), ``.`` for every other
        column, backticks round names, ``x**2`` for a square, and ``curve(x)`` for a spline.
    data : DataFrame, dict or list of DataFrame
        A pandas, polars or Dask frame. A list of frames holds multiple imputations, which are
        pooled.
    keep : str or list of str, optional
        Terms that are always in the model. They are not candidates.
    squares : bool
        Whether ``(a + b)**2`` also offers ``a**2`` and ``b**2``.
    curves : bool or list of str
        True also offers ``curve(x)``, a natural cubic spline of 3 df, for each numeric variable
        that the candidates use as it stands and that has 10 or more values. A list names the
        variables. Without curves, a curved effect can pass for a product.
    center : bool
        Whether products and powers are formed from centred variables.
    hierarchy : bool
        Whether a product or a power can enter only after its parts, which then cannot leave
        before it.
    weights : str or array_like, optional
        Precision weights, as in weighted least squares.
    freq_weights : str, array_like or False, optional
        The number of cases that each row stands for. By default the weight stored in an SPSS
        file, if there is one; False ignores it.
    sampling_weights : str or array_like, optional
        Survey weights, whose scale is immaterial. The tests become robust, and the standard errors
        are those of R's survey package. `groups` gives the sampling units.
    sampling_strata : str, list of str or array_like, optional
        A survey's strata: with several columns, their combinations. `groups` are nested within
        them, so their codes may repeat. Each stratum needs two sampling units. To analyse part of a
        survey, give all of its rows and use `subset`.
    fpc : str or array_like, optional
        For each row, the number of sampling units in its stratum's population, for the finite
        population correction. Without `sampling_weights`, it gives the weights too.
    groups : str or array_like, optional
        Clusters of rows that are not independent, such as schools. Tests and standard errors
        become cluster-robust, and whatever resamples or splits keeps each cluster whole.
    missing : {"drop", "raise", "pairwise", "mean", "impute"}
        What to do about missing values in any variable of the formula. "drop" leaves those rows
        out, and "raise" makes them an error. "pairwise" and "mean" are SPSS's pairwise deletion
        and mean substitution. "impute" fills them many times by chained equations, and pools
        every test and estimate.
    subset : array_like, optional
        The rows to use: a True or False for each row, or labels from the data's index.
    eval_env : int or dict, optional
        Where the functions that the formula calls are looked up. By default, where the model is
        made.
    imputation : str, optional
        The column that numbers the imputations stacked in `data`. 0 marks the original rows.
    n_imputations : int, optional
        The number of imputations for ``missing="impute"``. By default it is the percentage of
        incomplete rows, but at least 20 and at most 100.
    auxiliary : str or list of str, optional
        Further columns that help to impute, but are not candidates.
    random_state : int or Generator, optional
        The imputations' seed, 0 by default. It gives the same result at any `n_jobs`.
    n_jobs : int, optional
        The number of workers while imputing; -1 is one for each core.
    progress : bool, optional
        Whether to show a progress bar while the data is prepared and imputed. By default one
        appears after two seconds.
    **unknown
        Any other keyword is an error, which lists the right ones.

    Returns
    -------
    FDROLS
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_ols
    >>> from fdrmodels.datasets import load_diabetes
    >>> model = fdr_ols("y ~ (age + sex + bmi + bp + s1 + ... + s6)**2", load_diabetes())
    >>> model.fit(method="msfdr", q=0.05).selected
    ['bmi', 's5', 'bp', 'age:sex', 'bmi:bp', 's3', 'sex']
    """
    return FDROLS._from_arguments(locals())


@keywords_of(fdr_ols)
class FDROLS(SelectionModel):
    """A linear model whose terms are to be selected.

    This constructor takes arrays. For a formula, use `fdr_ols`.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like or DataFrame
        The candidates, one in each column. An intercept is added unless a column holds only 1.
    keep, squares, curves, center, hierarchy, missing, subset, eval_env
        As in `fdr_ols`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
        As in `fdr_ols`.
    imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_ols`.
    **options
        Any other keyword is an error, which lists the right ones.

    Examples
    --------
    >>> from fdrmodels import FDROLS
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> FDROLS(data["y"], data[["age", "bmi", "bp"]]).fit().selected
    ['bmi', 'bp']
    """

    def __init__(
        self, endog: Values, exog: DataLike | Values, **options: Unpack[LinearKeywords]
    ) -> None:
        super().__init__(endog, exog, **options)

    @classmethod
    @keywords_of(fdr_ols)
    def from_formula(cls, formula: str, data: Data, **options: Unpack[LinearKeywords]) -> Self:
        """Make a linear model from a formula of candidate terms, as `fdr_ols` does.

        Parameters
        ----------
        formula, data
            As in `fdr_ols`.
        keep, squares, curves, center, hierarchy, missing, subset, eval_env
            As in `fdr_ols`.
        weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
            As in `fdr_ols`.
        imputation, n_imputations, auxiliary, random_state, n_jobs, progress
            As in `fdr_ols`.
        **options
            Any other keyword is an error, which lists the right ones.

        Returns
        -------
        FDROLS
            The model. Call its ``fit``.

        Examples
        --------
        >>> from fdrmodels import FDROLS
        >>> from fdrmodels.datasets import load_diabetes
        >>> data = load_diabetes()
        >>> FDROLS.from_formula("y ~ age + bmi + bp", data).fit().selected
        ['bmi', 'bp']
        """
        return cls._from_formula(formula, data, options)

    def _family(self, keywords: Keywords) -> LinearFamily:
        return LinearFamily()
