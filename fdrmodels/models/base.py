"""What the model classes share: their making, `fit` and `compare`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import pandas as pd

from fdrmodels import _checks, _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import DataLike, NoOtherKeywords, RandomState, Splitter, Values
from fdrmodels.design.layout import CandidateNames
from fdrmodels.families.family import Family
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import run
from fdrmodels.fitting.record import FitRecord
from fdrmodels.fitting.resampling import folds
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import MethodName, plan_for
from fdrmodels.methods.preconditions import check_kept
from fdrmodels.models.arrays import as_one_frame
from fdrmodels.models.keywords import Data
from fdrmodels.models.posing import FORMULA_DEFAULTS, IMPUTER_KEYWORDS, Keywords, pose_problem
from fdrmodels.results.results import SelectionResults

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

# Those of statsmodels, which beyond "HC3" and "cluster" need their settings in cov_kwds.
Covariance = Literal[
    "nonrobust",
    "HC0",
    "HC1",
    "HC2",
    "HC3",
    "cluster",
    "HAC",
    "hac-panel",
    "hac-groupsum",
    "fixed scale",
]

# What to add to the error for a keyword that a model does not take.
_HINTS = {"family": " For a family use fdr_glm.", "strata": " A survey's are sampling_strata=."}


class SelectionModel(ABC):
    """A response and its candidate terms, from which `fit` selects."""

    # The keywords that choose the model's family, with their defaults.
    _FAMILY_KEYWORDS: ClassVar[Mapping[str, object]] = {}

    _problem: Problem
    _imputations: Iterable[pd.DataFrame]

    def __init__(self, endog: Values, exog: DataLike | Values, **keywords: object) -> None:
        frame, names = as_one_frame(endog, exog)
        self._pose(names.formula, frame, keywords, from_arrays=True)
        self._problem = self._problem.changed(names.restore)

    @classmethod
    def _from_formula(cls, formula: str, data: Data, keywords: Keywords) -> Self:
        """Make an unfitted model of this class from a `formula` and its `data`.

        `keywords` are the constructor's other arguments, such as ``weights``, by name.
        """
        model = cls.__new__(cls)
        model._pose(formula, data, keywords)
        return model

    @classmethod
    def _from_arguments(cls, arguments: Keywords, **others: object) -> Self:
        """Make an unfitted model of this class from the arguments of a call such as ``fdr_ols()``.

        `arguments` is that function's ``locals()``. It holds the formula, the data, and each
        keyword by name, and under "options" or "unknown" the keywords that it did not expect.
        `others` are keywords that the function fixes itself.
        """
        keywords = dict(arguments)
        formula, data = keywords.pop("formula"), keywords.pop("data")
        unexpected = keywords.pop("options", {}) | keywords.pop("unknown", {})
        return cls._from_formula(formula, data, keywords | unexpected | others)

    @abstractmethod
    def _family(self, keywords: Keywords) -> Family:
        """Return the kind of regression, such as logistic, that the user's `keywords` ask for."""

    def _pose(self, formula: str, data: Data, given: Keywords, from_arrays: bool = False) -> None:
        """Apply `formula` to `data`, and store the response and candidate terms for the search.

        `given` has the constructor's keywords, and an unknown one raises FDRModelsError. Any
        imputed data sets are stored too. `from_arrays` says that the formula was made up for
        arrays, so that every column is meant as a candidate.
        """
        family = self._family({**self._FAMILY_KEYWORDS, **given})
        defaults = {
            **FORMULA_DEFAULTS,
            **dict.fromkeys(family.roles),
            **self._FAMILY_KEYWORDS,
            **dict.fromkeys(IMPUTER_KEYWORDS),
            "progress": None,
        }
        unknown = sorted(given.keys() - defaults.keys())
        if unknown:
            hint = _HINTS.get(unknown[0], "")
            raise FDRModelsError(
                f"{type(self).__name__} takes no keyword {unknown[0]!r}. Its keywords are: "
                f"{', '.join(defaults)}. Options such as method and q go to fit().{hint}"
            )
        if isinstance(data, str) and not isinstance(formula, str):
            raise FDRModelsError("The formula comes first, and then the data. Swap them.")
        keywords = {**defaults, **given}
        progress = keywords["progress"]
        if progress is not None:
            progress = _checks.flag("progress", progress)
        with _progress.task("Preparing the data", shown=progress):
            posed = pose_problem(family, formula, data, keywords, from_arrays)
        self._problem, self._imputations = posed

    def fit(
        self,
        method: MethodName = "msfdr",
        q: float | None = None,
        *,
        test: Literal["classical", "robust"] | None = None,
        direction: Literal["forward", "backward", "both", "exhaustive"] | None = None,
        stop: Literal["first", "global", "last"] | None = None,
        start: Literal["empty", "full"] | None = None,
        scale: Literal["auto", "full", "step"] | float | None = None,
        max_steps: int | None = None,
        tolerance: float | None = None,
        split: float | None = None,
        cov_type: Covariance | None = None,
        cov_kwds: Mapping[str, object] | None = None,
        use_t: bool | None = None,
        p_enter: float | None = None,
        p_remove: float | None = None,
        f_enter: float | None = None,
        f_remove: float | None = None,
        removal: Literal["lr", "wald", "conditional"] | None = None,
        max_p: float | None = None,
        C: float | None = None,
        c: float | None = None,
        search: Literal["lar", "lasso", "forward"] | None = None,
        screen: Literal["cv", "permutation"] | None = None,
        permute: bool | None = None,
        lambdas: Values | None = None,
        plus: bool | None = None,
        n_resamples: int | None = None,
        random_state: RandomState | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Unpack[NoOtherKeywords],
    ) -> SelectionResults:
        """Select terms, and estimate the selected model.

        The model is left unchanged, and a second fit reuses its pass over the rows. An option
        that is None takes the method's default. One that the method does not take is an error.

        Parameters
        ----------
        method : str
            The search and its stopping rule.

            - FDR rules: ``msfdr``, ``bh``, ``tsfdr``.
            - criteria: ``cp``, ``aic``, ``aicc``, ``bic``, ``dj``, ``fs``, ``tk``, ``gf``, ``bm``.
            - as in SPSS: ``forward``, ``backward``, ``stepwise``.
            - the full model: ``by``, ``bonferroni``, ``zheng_loh``.
            - no selection: ``enter``.
            - ordered tests: ``forwardstop``, ``renyistop``, ``strongstop``, ``tailstop``,
              ``alpha_threshold``, ``alpha_investing``.
            - added noise: ``pseudo_fsr``, ``knockoff``, ``wu_fsr``, ``fast_fsr``.
        q : float, optional
            The level at which the rule holds its error rate, for a method that has one. By
            default, 0.05.
        test : {"classical", "robust"}, optional
            With "robust", a term must also pass a sandwich test, which allows for unequal
            variance and heavy tails. It is always made with clusters or sampling weights.
        direction : {"forward", "backward", "both", "exhaustive"}, optional
            Whether terms enter an empty model (the default), or leave the full one. "both" is
            R's ``step``, for aic, aicc and bic. "exhaustive" compares all subsets.
        stop : {"first", "global", "last"}, optional
            Stop before the first step that misses its threshold, where the penalised criterion
            is least, or after the last step that meets its threshold. By default FDR rules stop
            at the first, and most criteria at the global minimum.
        start : {"empty", "full"}, optional
            The model from which ``direction="both"`` starts. By default, the empty one.
        scale : {"auto", "full", "step"} or float, optional
            The error variance of a linear model's tests: that of the model with every candidate,
            that of each step's larger model, or a known number. "auto" takes the full model's if
            that model has at most 5,000 columns, leaves at least 10 residual degrees of freedom and
            does not fit perfectly. Otherwise it takes each step's. "auto" is the default, but
            SPSS's methods default to "step".
        max_steps : int, optional
            The most steps that the search may make.
        tolerance : float, optional
            A term cannot enter if 1 - R² of it on the terms already in is less than this. By
            default 1e-10, and for SPSS's methods 1e-4.
        split : float, optional
            Select on this share of the rows, drawn at random, and estimate on the rest. The
            p-values and intervals are then valid although the terms were selected.
        cov_type : str, optional
            The selected model's standard errors, by statsmodels' names: "nonrobust", "HC0" to
            "HC3", "cluster" and so on. It does not change which terms are selected.
        cov_kwds : dict, optional
            The settings of `cov_type`, as in statsmodels.
        use_t : bool, optional
            Whether the coefficients have t tests in place of z tests, as in statsmodels.
        p_enter : float, optional
            For forward and stepwise: the p-value at or under which a term enters. By default, 0.05.
        p_remove : float, optional
            For backward and stepwise: the p-value above which a term leaves. By default, 0.10.
        f_enter : float, optional
            For forward and stepwise in a linear model: an F to enter, in place of `p_enter`.
        f_remove : float, optional
            For backward and stepwise in a linear model: an F to remove, in place of `p_remove`.
        removal : {"lr", "wald", "conditional"}, optional
            The test by which a term leaves a model other than a linear one. By default, the
            likelihood ratio.
        max_p : float, optional
            For msfdr: a cap on every step's p-to-enter. By default there is none.
        C : float, optional
            For bm: the constant of the penalty. By default, e.
        c : float, optional
            For zheng_loh: the constant of the penalty. By default, 2.
        search : {"lar", "lasso", "forward"}, optional
            For the ordered tests: the path whose steps are tested. By default, least angle
            regression.
        screen : {"cv", "permutation"}, optional
            For pseudo_fsr: how a first lasso's penalty is chosen, to screen for real variables.
            By default, by cross-validation.
        permute : bool, optional
            For pseudo_fsr: whether a permuted copy of the screened variables is added to the
            pseudo-variables. By default it is.
        lambdas : array_like, optional
            For pseudo_fsr: the lasso's penalties. By default they are chosen from the data.
        plus : bool, optional
            For knockoff: whether to use the knockoff+ threshold, which is the default.
        n_resamples : int, optional
            For pseudo_fsr and wu_fsr: how many sets of pseudo-variables to draw. By default, 20.
        random_state : int or Generator, optional
            The seed, for `split` and for the methods that draw noise.
        n_jobs : int, optional
            The number of workers for resampling; -1 is one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.
        **options
            Any other keyword is an error, which lists the options that the method takes.

        Returns
        -------
        SelectionResults
            The selected model and the path to it.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> model = fdr_ols("y ~ .", load_diabetes())
        >>> model.fit(method="msfdr", q=0.05).selected
        ['bmi', 's5', 'bp', 's1', 'sex', 's2']
        >>> model.fit("stepwise", p_enter=0.001, p_remove=0.002).selected
        ['bmi', 's5', 'bp']
        """
        given = _options_given(locals())
        plan = plan_for(self._problem, method, given)
        with self._problem.threads(), _progress.task("Selecting", shown=plan.runner.progress):
            check_kept(self._problem, plan["tolerance"])
            fit = run(self._problem, plan)
            return SelectionResults(FitRecord(fit).announced())

    def compare(
        self,
        methods: Sequence[MethodName] | Mapping[str, Mapping[str, object]],
        cv: int | Splitter = 5,
        *,
        repeats: int = folds.REPEATS,
        random_state: RandomState | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Compare methods by the models that they select, and by repeated cross-validation.

        The centring, any knots and imputations, and the selection are redone inside each fold. All
        the methods see the same folds.

        Parameters
        ----------
        methods : list of str, or dict
            Names of methods; or, by a label of your own, the arguments of `fit`.
        cv : int or scikit-learn splitter
            The number of folds, which keep clusters whole. A splitter is given the cases
            analysed, their response or status, and the model's ``groups``.
        repeats : int
            The number of random partitions into folds. A splitter makes its own.
        random_state : int or Generator, optional
            The seed. It gives the same table at any `n_jobs`.
        n_jobs : int, optional
            The number of workers; -1 is one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        pandas.DataFrame
            For each method: ``size``, ``terms`` and ``rsquared`` on all the rows; ``cv_error``,
            the mean squared error or mean deviance of held-out cases; and ``cv_std_error``,
            from the spread between folds.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> model = fdr_ols("y ~ (age + sex + bmi + bp + s1 + ... + s6)**2", load_diabetes())
        >>> table = model.compare(["msfdr", "cp"], repeats=1, random_state=0)
        >>> table["size"].tolist()
        [7, 15]
        """
        from fdrmodels.fitting.resampling import compare

        runner = Runner.of(random_state, n_jobs, progress)
        with _progress.task("Comparing", shown=runner.progress):
            return compare.compare(self._problem, methods, cv, repeats, runner)

    @property
    def candidates(self) -> Sequence[str]:
        """The labels of the terms that may be selected.

        Their number is the m, the count of hypotheses, by which the stopping rules set thresholds.
        """
        return CandidateNames(self._problem.layout)

    @property
    def imputations(self) -> list[pd.DataFrame]:
        """The imputed data sets that the search uses: the user's, or from ``missing="impute"``.

        Rows that are not analysed keep their missing values. With no imputation the list is empty.
        """
        return list(self._imputations)

    def __repr__(self) -> str:
        problem = self._problem
        response = problem.origin.response.label
        size = f"{problem.m:,} candidates, {len(problem.design):,} rows"
        return f"<{type(self).__name__} for {response}: {size}; call .fit() to select>"

    if not TYPE_CHECKING:  # a type checker that saw it would accept any attribute

        def __getattr__(self, name: str) -> object:
            """Raise an AttributeError for `name`, which this unfitted model lacks.

            If fitted results have that attribute, the message says to call ``fit()`` first.
            """
            message = f"{type(self).__name__} has no attribute {name!r}."
            if hasattr(SelectionResults, name):
                message += " It belongs to the results: call fit() first."
            raise AttributeError(message)


def _options_given(arguments: Keywords) -> dict[str, object]:
    """Return the options that the user set in a call of a model's ``fit``, by name.

    `arguments` is that method's ``locals()``. The result has its named options that are not None,
    other than ``method``, and any keywords that it did not expect.
    """
    given = {
        name: value
        for name, value in arguments.items()
        if value is not None and name not in ("self", "method", "options")
    }
    return given | arguments["options"]


class AnyModel(SelectionModel):
    """A model whose ``family=`` is a ready `Family`, for the command line and for scikit-learn."""

    _FAMILY_KEYWORDS = {"family": None}

    @classmethod
    def from_formula(cls, formula: str, data: Data, **keywords: object) -> AnyModel:
        """Make an unfitted model of any kind from a `formula` and its `data`.

        `keywords` must have ``family``, this package's object for the kind of regression. It may
        have any option of ``fdr_ols``, such as ``weights``.
        """
        return cls._from_formula(formula, data, keywords)

    def _family(self, keywords: Keywords) -> Family:
        return keywords["family"]
