"""Ordinal and multinomial models."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

from fdrmodels._types import ColumnLike, DataLike, Names, NoOtherKeywords, RandomState, Values
from fdrmodels.families.multinomial.family import MultinomialFamily
from fdrmodels.families.ordinal.family import OrdinalFamily
from fdrmodels.models.base import SelectionModel
from fdrmodels.models.keywords import Data, Environment, LikelihoodKeywords, keywords_of
from fdrmodels.models.linear import fdr_ols
from fdrmodels.models.posing import Keywords

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


@keywords_of(fdr_ols)
def fdr_ordinal(
    formula: str,
    data: Data,
    link: Literal["logit", "probit"] = "logit",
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
) -> OrdinalModel:
    """Make a proportional odds or an ordered probit model from a formula of candidate terms.

    The chance of level k or lower is F(threshold k - x b), as in R's ``polr``, so a positive slope
    favours the higher levels. The results' ``params`` has the slopes and ``thresholds`` the cut
    points, and ``predict`` gives a column of probabilities for each level.

    Parameters
    ----------
    formula : str
        A formula as in `fdr_ols`. The response is an ordered categorical, or numbers, which may
        have value labels. Give text its order with ``C(y, levels=[...])``. It may have up to 50
        levels.
    data : DataFrame, dict or list of DataFrame
        A pandas or polars frame. A list of frames holds multiple imputations, which are pooled.
    link : {"logit", "probit"}
        The distribution F of the latent scale: the logistic, or the normal.
    weights : str or array_like, optional
        Case weights. Whole numbers count cases, as in R's ``polr``.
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
    OrdinalModel
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_ordinal
    >>> import statsmodels.api as sm
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> fdr_ordinal("PID ~ selfLR + age + income", voters).fit().selected
    ['selfLR', 'income', 'age']
    """
    return OrdinalModel._from_arguments(locals())


@keywords_of(fdr_ols)
def fdr_mnlogit(
    formula: str,
    data: Data,
    reference: Hashable | None = None,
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
) -> MultinomialModel:
    """Make a multinomial logistic regression from a formula of candidate terms.

    Each level has an equation against the reference, and a term enters them all at once. The
    results' ``params`` and ``bse`` have a column for each equation, and ``predict`` one for each
    level.

    Parameters
    ----------
    formula : str
        A formula as in `fdr_ols`. The response is text, a categorical or numbers, with up to 50
        levels.
    data : DataFrame, dict or list of DataFrame
        A pandas or polars frame. A list of frames holds multiple imputations, which are pooled.
    reference : str or number, optional
        The level, or its label, that the others are compared with. By default, the first.
    weights : str or array_like, optional
        Case weights. Whole numbers count cases, as in R's ``multinom``.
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
    MultinomialModel
        The model. Call its ``fit``.

    Examples
    --------
    >>> from fdrmodels import fdr_mnlogit
    >>> import statsmodels.api as sm
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> fdr_mnlogit("PID ~ selfLR + age + income", voters, reference=3).fit().selected
    ['selfLR', 'income', 'age']
    """
    return MultinomialModel._from_arguments(locals())


@keywords_of(fdr_ordinal)
class OrdinalModel(SelectionModel):
    """A proportional odds or ordered probit model whose terms are to be selected.

    This constructor takes arrays. For a formula, use `fdr_ordinal`.

    Parameters
    ----------
    endog : array_like
        The response: an ordered categorical, or numbers.
    exog : array_like or DataFrame
        The candidates, one in each column.
    link
        As in `fdr_ordinal`.
    keep, squares, curves, center, hierarchy, missing, subset, eval_env
        As in `fdr_ordinal`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
        As in `fdr_ordinal`.
    imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_ordinal`.
    **options
        Any other keyword is an error, which lists the right ones.

    Examples
    --------
    >>> from fdrmodels import OrdinalModel
    >>> import statsmodels.api as sm
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> OrdinalModel(voters["PID"], voters[["selfLR", "age"]]).fit().selected
    ['selfLR', 'age']
    """

    _FAMILY_KEYWORDS = {"link": "logit"}

    def __init__(
        self,
        endog: Values,
        exog: DataLike | Values,
        link: Literal["logit", "probit"] = "logit",
        **options: Unpack[LikelihoodKeywords],
    ) -> None:
        super().__init__(endog, exog, link=link, **options)

    @classmethod
    @keywords_of(fdr_ordinal)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        link: Literal["logit", "probit"] = "logit",
        **options: Unpack[LikelihoodKeywords],
    ) -> Self:
        """Make an ordinal model from a formula of candidate terms, as `fdr_ordinal` does.

        Parameters
        ----------
        formula, data
            As in `fdr_ordinal`.
        link
            As in `fdr_ordinal`.
        keep, squares, curves, center, hierarchy, missing, subset, eval_env
            As in `fdr_ordinal`.
        weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
            As in `fdr_ordinal`.
        imputation, n_imputations, auxiliary, random_state, n_jobs, progress
            As in `fdr_ordinal`.
        **options
            Any other keyword is an error, which lists the right ones.

        Returns
        -------
        OrdinalModel
            The model. Call its ``fit``.

        Examples
        --------
        >>> from fdrmodels import OrdinalModel
        >>> import statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> OrdinalModel.from_formula("PID ~ selfLR + age", voters).fit().selected
        ['selfLR', 'age']
        """
        return cls._from_formula(formula, data, {"link": link, **options})

    def _family(self, keywords: Keywords) -> OrdinalFamily:
        return OrdinalFamily(link_name=keywords["link"])


@keywords_of(fdr_mnlogit)
class MultinomialModel(SelectionModel):
    """A multinomial logistic regression whose terms are to be selected.

    This constructor takes arrays. For a formula, use `fdr_mnlogit`.

    Parameters
    ----------
    endog : array_like
        The response: text, a categorical or numbers.
    exog : array_like or DataFrame
        The candidates, one in each column. An intercept is added unless a column holds only 1.
    reference
        As in `fdr_mnlogit`.
    keep, squares, curves, center, hierarchy, missing, subset, eval_env
        As in `fdr_mnlogit`.
    weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
        As in `fdr_mnlogit`.
    imputation, n_imputations, auxiliary, random_state, n_jobs, progress
        As in `fdr_mnlogit`.
    **options
        Any other keyword is an error, which lists the right ones.

    Examples
    --------
    >>> from fdrmodels import MultinomialModel
    >>> import statsmodels.api as sm
    >>> voters = sm.datasets.anes96.load_pandas().data
    >>> MultinomialModel(voters["PID"], voters[["selfLR", "age"]]).fit().selected
    ['selfLR', 'age']
    """

    _FAMILY_KEYWORDS = {"reference": None}

    def __init__(
        self,
        endog: Values,
        exog: DataLike | Values,
        reference: Hashable | None = None,
        **options: Unpack[LikelihoodKeywords],
    ) -> None:
        super().__init__(endog, exog, reference=reference, **options)

    @classmethod
    @keywords_of(fdr_mnlogit)
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        reference: Hashable | None = None,
        **options: Unpack[LikelihoodKeywords],
    ) -> Self:
        """Make a multinomial model from a formula of candidate terms, as `fdr_mnlogit` does.

        Parameters
        ----------
        formula, data
            As in `fdr_mnlogit`.
        reference
            As in `fdr_mnlogit`.
        keep, squares, curves, center, hierarchy, missing, subset, eval_env
            As in `fdr_mnlogit`.
        weights, freq_weights, sampling_weights, sampling_strata, fpc, groups
            As in `fdr_mnlogit`.
        imputation, n_imputations, auxiliary, random_state, n_jobs, progress
            As in `fdr_mnlogit`.
        **options
            Any other keyword is an error, which lists the right ones.

        Returns
        -------
        MultinomialModel
            The model. Call its ``fit``.

        Examples
        --------
        >>> from fdrmodels import MultinomialModel
        >>> import statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> MultinomialModel.from_formula("PID ~ selfLR + age", voters).fit().selected
        ['selfLR', 'age']
        """
        return cls._from_formula(formula, data, {"reference": reference, **options})

    def _family(self, keywords: Keywords) -> MultinomialFamily:
        return MultinomialFamily(reference=keywords["reference"])
