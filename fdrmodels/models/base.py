"""What the model classes share."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import either, kw
from fdrmodels.design.build import Request, build_design
from fdrmodels.design.data import weights
from fdrmodels.design.data.table import as_column, as_frame
from fdrmodels.design.design import Design
from fdrmodels.design.formula.curve_terms import checked_choice
from fdrmodels.design.formula.expressions import caller_names
from fdrmodels.design.imputation import frames
from fdrmodels.design.layout import CandidateNames
from fdrmodels.design.partitions import build_partitioned, is_dask
from fdrmodels.families.catalogue import pose
from fdrmodels.families.family import Family
from fdrmodels.families.pooled import imputing
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import run
from fdrmodels.fitting.record import FitRecord
from fdrmodels.fitting.resampling import compare, folds
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import by_group, plan_for
from fdrmodels.methods.options import OPTIONS
from fdrmodels.methods.preconditions import check_kept
from fdrmodels.results.results import SelectionResults

M = TypeVar("M", bound="SelectionModel")
_COMMON = {
    "keep": None,
    "squares": True,
    "curves": False,
    "center": True,
    "hierarchy": False,
    "missing": "drop",
    "subset": None,
    "eval_env": None,
    "imputation": None,
}
_IMPUTING = ("n_imputations", "auxiliary", "random_state", "n_jobs", "progress")


def _completed(docstring: str) -> str:
    """The docstring of `fit`, with the lists of methods and of options put in."""
    methods = [f"- {group}: ``{'``, ``'.join(names)}``." for group, names in by_group().items()]
    options = []
    for name, option in OPTIONS.items():
        choices = ", ".join(f"``{choice}``" for choice in option.values.choices)
        label = f"``{name}`` ({choices})" if choices else f"``{name}``"
        if name != "q":
            options.append(f"- {label}: {option.help}.")
    lists = {"methods": "\n".join(methods), "options": "\n".join(options)}
    indented = {name: textwrap.indent(text, "    ").lstrip() for name, text in lists.items()}
    return inspect.cleandoc(docstring).format(**indented)


class SelectionModel:
    """A response and its candidate terms."""

    _OWN: ClassVar[Mapping[str, Any]] = {}  # the keywords of its family, with their defaults
    _problem: Problem
    _frames: Iterable[pd.DataFrame] = ()

    def __init__(self, endog: Any, exog: Any, **options: Any) -> None:
        frame, response, constant = _joined(endog, exog)
        names = tuple(str(label) for label in frame.columns[:-1])
        formula = f"Q({response!r}) ~ ." + ("" if constant is None else f" - Q({constant!r})")
        self._prepare(formula, frame, options, from_arrays=True)
        self._problem = self._problem.changed(partial(_from_arrays, response, constant, names))

    @classmethod
    def from_formula(cls: type[M], formula: str, data: Any, **options: Any) -> M:
        """Make a model from a formula.

        Parameters
        ----------
        formula : str
            The response and the candidate terms.
        data : DataFrame or dict
            The columns that the formula names.
        **options
            The keywords of `fdr_ols`, `fdr_glm` or `fdr_phreg`.

        Returns
        -------
        model
            An instance of this class.
        """
        model = cls.__new__(cls)
        model._prepare(formula, data, options)
        return model

    def _family(self, **own: Any) -> Family:
        """The family that the keywords in `_OWN` ask for."""
        raise NotImplementedError

    def _prepare(
        self, formula: str, data: Any, given: Mapping[str, Any], from_arrays: bool = False
    ) -> None:
        family = self._family(**{name: given.get(name, self._OWN[name]) for name in self._OWN})
        options: dict[str, Any] = {**_COMMON, **dict.fromkeys(family.roles), **self._OWN}
        options |= dict.fromkeys(_IMPUTING)
        if unknown := min(given.keys() - options.keys(), default=None):
            raise FDRModelsError(
                f"{type(self).__name__} takes no keyword {unknown!r}. Its keywords are: "
                f"{', '.join(options)}. Options such as method and q go to fit()."
                + (" For a family use fdr_glm." if unknown == "family" else "")
            )
        if isinstance(data, str) and not isinstance(formula, str):
            raise FDRModelsError("The formula comes first, and then the data. Swap them.")
        options |= given
        missing = _treatment_of_gaps(options["missing"], family)
        request = Request(
            formula,
            options["keep"],
            _checks.flag("squares", options["squares"]),
            _checks.flag("center", options["center"]),
            _checks.flag("hierarchy", options["hierarchy"]),
            missing.replace("impute", "drop"),  # which is what becomes of rows with no response
            {role: options[role] for role in family.roles},
            caller_names(options["eval_env"]),
            family.has_constant(intercept=False),
            from_arrays,
            family.response,
            checked_choice(options["curves"]),
        )
        self._problem, self._frames = _posed(family, request, data, options)

    @property
    def imputations(self) -> list[pd.DataFrame]:
        """The completed frames that the search uses: the user's, or those of ``missing="impute"``.

        Rows that are not analysed keep their gaps. With no imputation the list is empty.
        """
        return list(self._frames)

    @property
    def candidates(self) -> Sequence[str]:
        """The labels of the terms that may be selected. Its length is the m of every rule."""
        return CandidateNames(self._problem.layout)

    def __getattr__(self, name: str) -> Any:
        hint = (
            " It belongs to the results: call fit() first."
            if hasattr(SelectionResults, name)
            else ""
        )
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.{hint}")

    def __repr__(self) -> str:
        problem = self._problem
        response = problem.origin.response.label
        size = f"{problem.m:,} candidates, {len(problem.design):,} rows"
        return f"<{type(self).__name__} for {response}: {size}; call .fit() to select>"

    def fit(
        self, method: str = "msfdr", q: float | None = None, **options: Any
    ) -> SelectionResults:
        """Select terms, and estimate the selected model.

        The model is left unchanged, and a second fit reuses its pass over the rows.

        Parameters
        ----------
        method : str
            The search and its stopping rule.

            {methods}
        q : float, optional
            The level, 0.05 by default, for a method that has one.
        **options
            An option that the method does not take is an error.

            {options}

        Returns
        -------
        SelectionResults
            The selected model and the path to it.
        """
        plan = plan_for(self._problem, method, {"q": q, **options})
        with self._problem.threads():
            check_kept(self._problem, plan["tolerance"])
            return SelectionResults(FitRecord(run(self._problem, plan)).announced())

    fit.__doc__ = _completed(fit.__doc__ or "")

    def compare(
        self,
        methods: Sequence[str] | Mapping[str, Mapping[str, Any]],
        cv: Any = 5,
        *,
        repeats: int = folds.REPEATS,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Compare methods by their models and by repeated cross-validation.

        Centring and selection are redone inside each fold, and all methods see the same folds.

        Parameters
        ----------
        methods : list of str, or dict
            Names of methods; or, by label, the arguments of `fit`.
        cv : int or scikit-learn splitter
            The number of folds, which keep clusters whole. A splitter is given the cases
            analysed, their response or status, and the model's ``groups``.
        repeats : int
            The number of random partitions into folds. A splitter makes its own.
        random_state : int, optional
            The seed. It gives the same table at any `n_jobs`.
        n_jobs : int, optional
            Workers for joblib.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        pandas.DataFrame
            For each method: ``size``, ``terms`` and ``rsquared`` on all the rows; ``cv_error``,
            the mean squared error or mean deviance of held-out cases; and ``cv_std_error``,
            from the spread between folds.
        """
        runner = Runner.of(random_state, n_jobs, progress)
        return compare.compare(self._problem, methods, cv, repeats, runner)


class AnyModel(SelectionModel):
    """A model of a family that is already made, for the command line and for scikit-learn."""

    _OWN = {"family": None}

    def _family(self, **own: Any) -> Family:
        return own["family"]


def _treatment_of_gaps(missing: str, family: Family) -> str:
    """The value of `missing`, if this kind of model takes it."""
    if missing in ("mean", "pairwise") and missing not in family.capabilities.missing:
        raise FDRModelsError(
            f"{kw('missing', missing)} is for linear models. Use {kw('missing', 'impute')}, or "
            f"{kw('missing', 'drop')}.",
            option="missing",
        )
    return _checks.choice("missing", missing, family.capabilities.missing)


def _from_arrays(
    response: str, constant: str | None, names: tuple[str, ...], design: Design
) -> Design:
    """The design with the names that its arrays had."""
    layout = design.layout
    if constant is not None and layout.intercept:
        layout = replace(layout, intercept=constant)
    origin = replace(design.origin, formula=f"{response} ~ .", array_columns=names)
    return replace(design, layout=layout, origin=origin)


def _posed(
    family: Family, request: Request, data: Any, options: dict[str, Any]
) -> tuple[Problem, Iterable[pd.DataFrame]]:
    """The problem of one data set or of several imputations, and any completed frames."""
    subset, stacked, own = options["subset"], options["imputation"], options["missing"] == "impute"
    given = stacked is not None or frames.is_list_of_frames(data)
    if idle := next((name for name in _IMPUTING if options[name] is not None and not own), None):
        raise FDRModelsError(
            f"{kw(idle)} here goes with {kw('missing', 'impute')}. Add that, or leave it out; a "
            "method's own options go to fit()."
        )
    if given and (request.missing not in ("drop", "raise") or own):
        raise FDRModelsError(
            f"The data is imputed already, so leave out {kw('missing', options['missing'])}."
        )
    parts = data if frames.is_list_of_frames(data) else [data]
    if (given or own) and any(map(is_dask, parts)):
        remedy = either("Pass data.compute().", "Pass --no-stream.")
        raise FDRModelsError(f"Imputations need the rows in memory. {remedy}", kind=Kind.NEEDS_ROWS)
    if own:
        return imputing.on_own(family, request, as_frame(data), options)
    if given:
        if stacked is not None and len(parts) > 1:
            raise FDRModelsError("imputation= is for one stacked frame. With a list, leave it out.")
        if stacked is None:
            each, original = list(map(as_frame, data)), None
        else:
            stack = as_frame(data)
            each, original = frames.unstacked(stack, stacked)
            cut = partial(frames.of_one_imputation, stack, stacked)
            subset = cut("subset", subset)
            request = replace(request, roles={r: cut(r, v) for r, v in request.roles.items()})
        return imputing.on_given(family, request, each, original, subset), each
    if is_dask(data):
        return pose(family, weights.combined(build_partitioned(request, data, subset))), ()
    design = build_design(request, frame := as_frame(data), subset)
    warnings = (*design.origin.warnings, *frames.stacked_by(frame, design.positions))
    design = replace(design, origin=replace(design.origin, warnings=warnings))
    return pose(family, weights.combined(design)), ()


def _joined(endog: Any, exog: Any) -> tuple[pd.DataFrame, str, str | None]:
    """Arrays as one frame with the response last, its name, and that of a column of ones."""
    if isinstance(endog, str):
        raise FDRModelsError("This constructor takes arrays. For a formula use from_formula().")
    if hasattr(exog, "columns") or isinstance(exog, Mapping):
        frame = as_frame(exog)
    elif np.ndim(exog) in (1, 2):
        frame = pd.DataFrame(exog).infer_objects()
    else:
        raise FDRModelsError("exog must have a row for each case and a column for each candidate.")
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    values = endog.array if isinstance(endog, pd.Series) else as_column(endog)
    if not isinstance(values, pd.api.extensions.ExtensionArray):  # which may order its levels
        values = np.squeeze(values)
    if np.shape(values) != (len(frame),):
        raise FDRModelsError(
            f"endog must have one value for each of exog's {len(frame):,} rows, but has shape "
            f"{np.shape(values)}."
        )
    if isinstance(endog, pd.Series) and not endog.index.equals(frame.index):
        if isinstance(exog, pd.DataFrame | pd.Series):
            raise FDRModelsError("endog and exog have different indexes. Align them first.")
        frame = frame.set_axis(endog.index)
    maybe = np.flatnonzero(frame.iloc[:1].isin([1]).all())
    ones = next((k for k in maybe if frame.iloc[:, k].isin([1]).all()), None)
    if not (hasattr(exog, "columns") or isinstance(exog, Mapping) or getattr(exog, "name", None)):
        names = [f"x{k + 1}" for k in range(frame.shape[1] - (ones is not None))]
        frame.columns = names if ones is None else [*names[:ones], "const", *names[ones:]]
    response = "y" if getattr(endog, "name", None) is None else str(endog.name)
    while response in map(str, frame.columns):
        response += "_"
    joined = pd.concat([frame, pd.Series(values, index=frame.index, name=response)], axis=1)
    joined.attrs = frame.attrs
    return joined, response, None if ones is None else str(frame.columns[ones])
