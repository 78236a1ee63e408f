"""Generalised linear models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import ColumnLike, DataLike, Names, NoOtherKeywords, RandomState, Values
from fdrmodels.families.catalogue import generalised, with_firth
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.models.base import SelectionModel
from fdrmodels.models.keywords import Data, Distribution, Environment, GLMKeywords, keywords_of
from fdrmodels.models.linear import fdr_ols
from fdrmodels.models.posing import Keywords

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


@keywords_of(fdr_ols)
def fdr_glm(
    formula: str,
    data: Data,
    family: Distribution | None = None,
    *,
    offset: ColumnLike | None = None,
    exposure: ColumnLike | None = None,
    nb_alpha: float | Literal["estimate"] | None = None,
    firth: bool = False,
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
) -> FDRGLM:
    """Make a generalised linear model from a formula of candidate terms.

    Parameters
    ----------
    formula, data
        As in `fdr_ols`.
    family : str or statsmodels family, optional
        "gaussian" (the default), "binomial" or "logistic", "poisson", "gamma",
        "negative_binomial", "inverse_gaussian", "tweedie", "quasipoisson" or "quasibinomial",
        each with statsmodels' default link. For another link, pass one of statsmodels' families,
        such as ``sm.families.Gamma(sm.families.links.Log())``.
    offset : str or array_like, optional
        A known part of the linear predictor, which has no coefficient.
    exposure : str or array_like, optional
        The time or the size over which a count arose. Its logarithm is added to the linear
        predictor, so it needs the log link.
    nb_alpha : float or "estimate", optional
        For "negative_binomial", whose variance is mu + alpha mu². By default, 1.
    firth : bool
        Whether a selected logistic model gets Firth's estimates, which are finite under
        separation, with intervals and p-values from the profile likelihood. The selection is the
        same.
    weights : str or array_like, optional
        Variance weights. For a response that is a binomial share, the number of trials.
    missing : {"drop", "raise", "impute"}
        What to do about missing values in any variable of the formula: drop those rows, raise an
        error, or fill them many times by chained equations and pool every test and estimate.
    keep, squares, curves, center, hierarchy, freq_weights
        As in `fdr_ols`.
    sampling_weights, sampling_strata, fpc, groups
        As in `fdr_ols`.
    subset, eval_env, imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_ols`.
    **options
        Any other keyword is an error, which lists the right ones.

    Returns
    -------
    FDRGLM
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_glm
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> fdr_glm("y ~ age + bmi + bp", data, "quasipoisson").fit().selected
    ['bmi', 'bp']
    """
    return FDRGLM._from_arguments(locals())


@keywords_of(fdr_glm)
def fdr_logit(
    formula: str,
    data: Data,
    *,
    firth: bool = False,
    offset: ColumnLike | None = None,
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
) -> FDRGLM:
    """Make a logistic regression from a formula of candidate terms.

    Parameters
    ----------
    formula : str
        A formula as in `fdr_ols`. The event is the higher of the response's two values, True, or
        its second level. For counts of successes and failures, write ``cbind(yes, no) ~ ...``.
    data, firth, offset, keep, squares, curves, center, hierarchy
        As in `fdr_glm`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups, missing
        As in `fdr_glm`.
    subset, eval_env, imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_glm`.
    **options
        Any other keyword is an error, which lists the right ones.

    Returns
    -------
    FDRGLM
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_logit
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> data["high"] = data["y"] > 200
    >>> fdr_logit("high ~ age + bmi + bp", data).fit().selected
    ['bmi', 'bp']
    """
    if "family" in options:
        raise FDRModelsError("fdr_logit takes no family. Use fdr_glm to choose one.")
    return FDRGLM._from_arguments(locals(), family="binomial")


@keywords_of(fdr_glm)
def fdr_negativebinomial(
    formula: str,
    data: Data,
    *,
    offset: ColumnLike | None = None,
    exposure: ColumnLike | None = None,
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
) -> FDRGLM:
    """Make a negative binomial regression whose alpha is estimated at every step.

    The variance is mu + alpha mu². The results have ``alpha``: 1 / theta of R's ``glm.nb``.

    Parameters
    ----------
    formula : str
        A formula as in `fdr_ols`, with a count as the response.
    data : DataFrame, dict or list of DataFrame
        A pandas or polars frame. A list of frames holds multiple imputations, which are pooled.
    offset, exposure, keep, squares, curves, center, hierarchy
        As in `fdr_glm`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups, missing
        As in `fdr_glm`.
    subset, eval_env, imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_glm`.
    **options
        Any other keyword is an error, which lists the right ones.

    Returns
    -------
    FDRGLM
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_negativebinomial
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> result = fdr_negativebinomial("y ~ age + bmi + bp", data).fit()
    >>> result.selected, round(result.alpha, 2)
    (['bmi', 'bp'], 0.18)
    """
    _refuse_choice_of_family(options)
    return FDRGLM._from_arguments(locals(), family="negative_binomial", nb_alpha="estimate")


def _refuse_choice_of_family(keywords: Keywords) -> None:
    """Raise FDRModelsError if the `keywords` given to ``fdr_negativebinomial`` set a family.

    That function itself fixes both ``family`` and the dispersion ``nb_alpha``, so either is
    refused.
    """
    for name in ("family", "nb_alpha"):
        if name in keywords:
            raise FDRModelsError(
                f"fdr_negativebinomial takes no {name}. Use fdr_glm to choose one."
            )


@keywords_of(fdr_glm)
class FDRGLM(SelectionModel):
    """A generalised linear model whose terms are to be selected.

    This constructor takes arrays. For a formula, use `fdr_glm`.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like or DataFrame
        The candidates, one in each column. An intercept is added unless a column holds only 1.
    family, offset, exposure, nb_alpha, firth
        As in `fdr_glm`.
    keep, squares, curves, center, hierarchy, missing, subset, eval_env
        As in `fdr_glm`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
        As in `fdr_glm`.
    imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_glm`.
    **options
        Any other keyword is an error, which lists the right ones.

    Examples
    --------
    >>> from fdrmodels import FDRGLM
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> FDRGLM(data["y"] > 200, data[["age", "bmi", "bp"]], "binomial").fit().selected
    ['bmi', 'bp']
    """

    _FAMILY_KEYWORDS = {"family": None, "nb_alpha": None, "firth": False}

    def __init__(
        self,
        endog: Values,
        exog: DataLike | Values,
        family: Distribution | None = None,
        **options: Unpack[GLMKeywords],
    ) -> None:
        super().__init__(endog, exog, family=family, **options)

    @classmethod
    @keywords_of(fdr_glm)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        family: Distribution | None = None,
        **options: Unpack[GLMKeywords],
    ) -> Self:
        """Make a generalised linear model from a formula of candidate terms, as `fdr_glm` does.

        Parameters
        ----------
        formula, data
            As in `fdr_glm`.
        family, offset, exposure, nb_alpha, firth
            As in `fdr_glm`.
        keep, squares, curves, center, hierarchy, missing, subset, eval_env
            As in `fdr_glm`.
        weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
            As in `fdr_glm`.
        imputation, n_imputations, auxiliary, random_state, n_jobs, progress
            As in `fdr_glm`.
        **options
            Any other keyword is an error, which lists the right ones.

        Returns
        -------
        FDRGLM
            The model. Call its ``fit``.

        Examples
        --------
        >>> from fdrmodels import FDRGLM
        >>> from fdrmodels.datasets import load_diabetes
        >>> data = load_diabetes()
        >>> FDRGLM.from_formula("y ~ age + bmi + bp", data, family="quasipoisson").fit().selected
        ['bmi', 'bp']
        """
        return cls._from_formula(formula, data, {"family": family, **options})

    def _family(self, keywords: Keywords) -> GLMFamily:
        family = generalised(keywords["family"], nb_alpha=keywords["nb_alpha"])
        return with_firth(family, keywords["firth"])
