"""Linear models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fdrmodels.families.linear.family import LinearFamily
from fdrmodels.models.base import SelectionModel


class FDROLS(SelectionModel):
    """A linear model whose terms are to be selected. For a formula, use `fdr_ols`.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        One candidate a column. An intercept is added unless there is a column of ones.
    **options
        The keywords of `fdr_ols`.
    """

    def _family(self, **own: Any) -> LinearFamily:
        return LinearFamily()


def fdr_ols(
    formula: str,
    data: Any,
    *,
    keep: Any = None,
    squares: bool = True,
    curves: bool | str | Sequence[str] = False,
    center: bool = True,
    hierarchy: bool = False,
    weights: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    groups: Any = None,
    missing: str = "drop",
    subset: Any = None,
    eval_env: Any = None,
    imputation: str | None = None,
    n_imputations: int | None = None,
    auxiliary: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **unknown: Any,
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
        Whether a product or power must wait for its parts, and they for it on leaving.
    weights : str or array_like, optional
        Precision weights, as in weighted least squares.
    freq_weights : str, array_like or False, optional
        The number of cases that each row stands for. By default the weight stored in an SPSS
        file, if there is one; False ignores it.
    sampling_weights : str or array_like, optional
        Survey weights, whose scale is immaterial. The tests become robust, and the standard errors
        are those of R's ``svyglm``. `groups` gives the sampling units.
    groups : str or array_like, optional
        Clusters of rows that are not independent, such as schools. Tests and standard errors
        become cluster-robust, and whatever resamples or splits keeps each cluster whole.
    missing : {"drop", "raise", "pairwise", "mean", "impute"}
        What to do about missing values in any variable of the formula. ``"impute"`` fills them
        many times by chained equations, and pools every test and estimate.
    subset : array_like, optional
        A mask or index labels of the rows to use.
    eval_env : int or dict, optional
        Where the formula's functions come from: by default, the caller.
    imputation : str, optional
        The column that numbers the imputations stacked in `data`. 0 marks the original rows.
    n_imputations : int, optional
        For ``missing="impute"``: by default the percentage of incomplete rows, from 20 to 100.
    auxiliary : str or list of str, optional
        Further columns that help to impute, but are no candidates.
    random_state : int, optional
        The imputations' seed, 0 by default. It gives the same result at any `n_jobs`.
    n_jobs : int, optional
        Workers for joblib, while imputing.
    progress : bool, optional
        Show a progress bar while imputing. By default one appears after two seconds.
    **unknown
        Any other keyword is an error that lists these.

    Returns
    -------
    FDROLS
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels.datasets import load_diabetes
    >>> model = fdr_ols("y ~ (age + sex + bmi + bp + s1 + ... + s6)**2", load_diabetes())
    >>> model.fit(method="msfdr", q=0.05).selected
    ['bmi', 's5', 'bp', 'age:sex', 'bmi:bp', 's3', 'sex']
    """
    return FDROLS.from_formula(
        formula,
        data,
        keep=keep,
        squares=squares,
        curves=curves,
        center=center,
        hierarchy=hierarchy,
        weights=weights,
        freq_weights=freq_weights,
        sampling_weights=sampling_weights,
        groups=groups,
        missing=missing,
        subset=subset,
        eval_env=eval_env,
        imputation=imputation,
        n_imputations=n_imputations,
        auxiliary=auxiliary,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        **unknown,
    )
