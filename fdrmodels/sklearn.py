"""Feature selection for scikit-learn's pipelines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import validation

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels._types import Array, RandomState, Values
from fdrmodels.design.response import ResponseForm
from fdrmodels.families.catalogue import named
from fdrmodels.methods.catalogue import METHODS, MethodName
from fdrmodels.models.base import AnyModel

if TYPE_CHECKING:
    from sklearn.utils import Tags
    from statsmodels.genmod.families import Family as StatsmodelsFamily

__all__ = ["FDRSelector"]

_FamilyName = Literal[
    "linear",
    "logistic",
    "gaussian",
    "binomial",
    "poisson",
    "gamma",
    "negative_binomial",
    "inverse_gaussian",
    "tweedie",
    "quasipoisson",
    "quasibinomial",
    "cox",
    "ordinal",
    "multinomial",
]


class FDRSelector(SelectorMixin, BaseEstimator):
    """A scikit-learn transformer that keeps the features that a stepwise search selects.

    Each column is one candidate, and the model has an intercept unless it is a Cox model.

    Parameters
    ----------
    method : str
        The search and its stopping rule, as in `FDROLS.fit`.
    q : float, optional
        The level, 0.05 by default, for a method that has one.
    family : str or statsmodels family
        ``"linear"``, ``"logistic"``, ``"cox"``, ``"ordinal"``, ``"multinomial"``, or any
        family of `fdr_glm`. An ordinal y is numbers, or an ordered categorical.
    keep : list of str or int, optional
        Features that are always kept, by name or position. They are not candidates.
    fit_options : dict, optional
        Further options of the method, such as ``{"stop": "global"}``.
    random_state : int or numpy RandomState, optional
        The seed, for a method that resamples. The others have no use for it.
    test : {"classical", "robust"}, optional
        The test that a feature must pass, for a method that has the choice.

    Attributes
    ----------
    results_ : SelectionResults
        The path, the summary and the fit of the selected model.
    support_ : ndarray of bool
        Whether each feature is kept.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of str
        The features' names, if X had them. Otherwise `results_` calls the features ``x0``, ``x1``
        and so on.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from fdrmodels.datasets import load_diabetes
    >>> from fdrmodels.sklearn import FDRSelector
    >>> data = load_diabetes()
    >>> pipeline = make_pipeline(FDRSelector(q=0.05), LinearRegression())
    >>> pipeline = pipeline.fit(data.drop(columns="y"), data["y"])
    >>> pipeline[0].results_.selected
    ['bmi', 's5', 'bp', 's1', 'sex', 's2']
    """

    def __init__(
        self,
        method: MethodName = "msfdr",
        q: float | None = None,
        *,
        family: _FamilyName | StatsmodelsFamily = "linear",
        keep: Sequence[str | int] | None = None,
        fit_options: Mapping[str, object] | None = None,
        random_state: RandomState | None = None,
        test: Literal["classical", "robust"] | None = None,
    ) -> None:
        """Store the settings of a stepwise feature selector, which are checked only on fitting.

        `method` is the search and its stopping rule, and `q` the error rate that it controls.
        `family` is the kind of regression, `keep` has the features forced into it, and
        `fit_options` has further keywords for the search. With `test` as "robust", a feature must
        also pass a sandwich test. `random_state` seeds the methods that draw at random.
        """
        self.method = method
        self.q = q
        self.family = family
        self.keep = keep
        self.fit_options = fit_options
        self.random_state = random_state
        self.test = test

    def fit(
        self, X: pd.DataFrame | ArrayLike, y: pd.DataFrame | Values, groups: Values | None = None
    ) -> FDRSelector:
        """Run the stepwise search, and remember which features it selects.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            Numbers, with none missing.
        y : array_like of shape (n_samples,)
            The response. For ``"logistic"``, two classes of any type. For ``"cox"``, two
            columns, the time and the status; or a structured array with a boolean status and
            a time, as scikit-survival uses.
        groups : array_like of shape (n_samples,), optional
            Each row's cluster. The tests are then cluster-robust.

        Returns
        -------
        FDRSelector
            This selector, with `results_` and `support_` set.

        Raises
        ------
        ValueError
            If a setting is wrong, or the data do not suit the family.

        Examples
        --------
        >>> from fdrmodels.datasets import load_diabetes
        >>> from fdrmodels.sklearn import FDRSelector
        >>> data = load_diabetes()
        >>> X, y = data.drop(columns="y"), data["y"]
        >>> selector = FDRSelector().fit(X, y)
        >>> selector.get_feature_names_out().tolist()
        ['sex', 'bmi', 'bp', 's1', 's2', 's5']
        >>> selector.transform(X).shape
        (442, 6)
        """
        family = named(self.family)
        options = self._method_options()
        given_dtype = getattr(y, "dtype", None)  # validation would lose the order of categories
        features, outcome = self._validated(X, y, family.response)

        default_names = [f"x{k}" for k in range(features.shape[1])]
        names = list(getattr(self, "feature_names_in_", default_names))
        kept = self._kept_names(names)
        kept_terms = [f"Q({name!r})" for name in kept]

        roles = {}
        if family.response is ResponseForm.TIME:
            roles["status"] = outcome[:, 1]
        if groups is not None:
            roles["groups"] = np.asarray(groups)
        response = _model_response(outcome, family.response, given_dtype)
        frame = pd.DataFrame(features, columns=names)

        model = AnyModel(response, frame, family=family, keep=kept_terms or None, **roles)
        self.results_ = model.fit(self.method, self.q, **options)
        self.support_ = pd.Index(names).isin([*kept, *self._names_in_final_model()])
        return self

    def _method_options(self) -> dict[str, Any]:
        """Return the keywords for the stepwise search, from this selector's settings.

        They are its ``fit_options``, its ``test``, and its seed if the method or a split of the
        rows will use one. Raises FDRModelsError if ``fit_options`` repeats or contradicts another
        setting.
        """
        if not isinstance(self.fit_options, Mapping | None):
            raise FDRModelsError("fit_options must be a dict, such as {'stop': 'global'}.")
        options = dict(self.fit_options or {})
        for name in ("method", "q", "random_state"):
            if name in options:
                raise FDRModelsError(f"Give {name} to FDRSelector itself, not in fit_options.")
        if self.test is not None:
            options.setdefault("test", self.test)
            if options["test"] != self.test:
                raise FDRModelsError("test and fit_options disagree. Give the test only once.")
        method = METHODS[_checks.choice("method", self.method, METHODS)]
        if method.takes("random_state") or options.get("split") is not None:
            options["random_state"] = self.random_state
        return options

    def _validated(
        self, X: pd.DataFrame | ArrayLike, y: pd.DataFrame | Values, form: ResponseForm
    ) -> tuple[Array, Array]:
        """Return the features `X` and the response `y` as arrays, after scikit-learn's checks.

        `form` is the kind of response that the model needs, such as a number or a survival time.
        The latter comes back as two columns, the time and the status. The checks also set
        scikit-learn's ``n_features_in_`` and ``feature_names_in_`` on the selector.
        """
        is_survival = form is ResponseForm.TIME
        if is_survival:
            y = _time_and_status(y)
        # The method became a function in scikit-learn 1.6.
        validate = getattr(validation, "validate_data", None) or BaseEstimator._validate_data
        return validate(
            self,
            X,
            y,
            dtype=np.float64,
            ensure_min_samples=2,
            multi_output=is_survival,
            y_numeric=is_survival or form is ResponseForm.NUMBER,
        )

    def _kept_names(self, names: list[str]) -> list[str]:
        """Return the names of the features that this selector was told to force into the model.

        The user gave them as ``keep``, by name or position. `names` are the names of all the
        features, in the order of their columns.
        """
        if self.keep is None:
            return []
        if np.ndim(self.keep) == 0:  # one feature, not in a list
            return [_feature_name(self.keep, names)]
        return [_feature_name(feature, names) for feature in self.keep]

    def _names_in_final_model(self) -> list[str]:
        """Return the column names of the features that the selected model uses.

        They are not read from the labels of its terms, which can differ from those names.
        """
        variables = self.results_._record.final.layout.variables
        return [variable.factor.sources[0][0] for variable in variables]

    def _get_support_mask(self) -> Array:
        """Return a mask of the features selected or forced in, for scikit-learn's ``transform``."""
        validation.check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        """Return the tags that tell scikit-learn 1.6 and later that `fit` needs y.

        They also say that `transform` keeps float32 data as float32.
        """
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _more_tags(self) -> dict[str, object]:
        """Return the tags that tell scikit-learn before 1.6 that `fit` needs y.

        They also say that `transform` keeps float32 data as float32.
        """
        return {"requires_y": True, "preserves_dtype": [np.float64, np.float32]}


def _feature_name(feature: object, names: list[str]) -> str:
    """Return the name of a `feature` that the user forced into the model, by name or by position.

    Raises FDRModelsError if there is no such feature among `names`, the names of X's columns.
    """
    if isinstance(feature, str):
        if feature not in names:
            raise FDRModelsError(f"X has no feature {feature!r}. {nearest(feature, names)}")
        return str(feature)
    position = _checks.count("A position in keep", feature, least=0)
    if position >= len(names):
        raise FDRModelsError(f"keep has {position}, but positions end at {len(names) - 1}.")
    return names[position]


def _model_response(y: Array, form: ResponseForm, given_dtype: object) -> Array | pd.Series:
    """Return `y`, as scikit-learn validated it, in the `form` of response that the model needs.

    A survival model gets the column of times, and a binary model two checked classes. For an
    ordinal or multinomial model, `given_dtype`, the dtype of y before validation, restores any
    categories and their order. Any other model gets `y` as it is.
    """
    if form is ResponseForm.TIME:
        return y[:, 0]
    if form is ResponseForm.LEVELS and isinstance(given_dtype, pd.CategoricalDtype):
        return pd.Series(y).astype(given_dtype)
    if form is ResponseForm.EVENT:
        return _two_classes(y)
    return y


def _two_classes(y: Array) -> Array | pd.Series:
    """Return class labels as a binary response, whose event is the second class in sorted order.

    Labels of 0 and 1 come back unchanged, and others as a categorical. Raises FDRModelsError
    unless there are exactly two classes.
    """
    classes = np.unique(y)
    if len(classes) != 2:
        raise FDRModelsError(
            f"A logistic model needs two classes, and y has {len(classes):,}. For more, use "
            "family='multinomial'."
        )
    if set(classes.tolist()) == {0, 1}:
        return y
    return pd.Series(pd.Categorical(y, classes))


def _time_and_status(y: Any) -> Array:
    """Return a survival response as an array (n, 2): each row's time, and then its status.

    `y` is either two such columns already, or a structured array of two fields in either order, of
    which only the status is boolean. Anything else raises FDRModelsError.
    """
    dtype = getattr(y, "dtype", None)
    fields = getattr(dtype, "names", None) or ()
    boolean_fields = [name for name in fields if y.dtype[name].kind == "b"]
    other_fields = [name for name in fields if name not in boolean_fields]
    if len(boolean_fields) == len(other_fields) == 1:
        return np.column_stack([y[other_fields[0]], y[boolean_fields[0]]])
    if np.shape(y)[1:] != (2,):
        raise FDRModelsError(
            "For a Cox model, y must have two columns, the time and then the status; or be a "
            "structured array with a boolean status and a time."
        )
    return np.asarray(y, dtype=float)
