"""All that a summary, a prediction or a model file needs to know about a selected model.

Results and reports read a `Record`, which is of two kinds with the same attributes. A `FitRecord`
has the data, and computes each piece when it is asked for. A `StoredRecord` holds the pieces
themselves, and no data. Code that needs the rows calls `live`, which a stored record refuses.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, Kind, warn
from fdrmodels._types import Array
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.export.plain_formula import plain_formula
from fdrmodels.design.export.response import FinalResponse
from fdrmodels.design.layout import CandidateNames
from fdrmodels.families.collinearity import inflation
from fdrmodels.families.cox.baseline import Baseline
from fdrmodels.families.cox.hazards import baseline_hazards
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import Family
from fdrmodels.families.hypotheses import Hypotheses
from fdrmodels.fitting import describe, qvalues, tables
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.fit_warnings import fit_warnings
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.performance import apparent
from fdrmodels.fitting.performance.assessments import Evaluation, Validation
from fdrmodels.fitting.post_estimation import sample
from fdrmodels.fitting.post_estimation.discoveries import Discovery, discoveries
from fdrmodels.methods.searches.forward import extend_path
from fdrmodels.methods.selection import Selection

if TYPE_CHECKING:
    from statsmodels.base.wrapper import ResultsWrapper


@dataclass
class StoredRecord:
    """The facts about a selected model without its data, as a model file holds them.

    Files of format 1 lack `discoveries`, `scales_and_vif`, `measures` and `baselines`.

    Attributes
    ----------
    about
        How the model was chosen, with its notes and warnings.
    family
        The kind of model.
    roles
        The name of the column behind each weight, offset or status; None if an array was given.
    final
        The model's terms and coding, which name its coefficients and code new rows.
    estimates
        The coefficients, their covariance, and the statistics of fit.
    path
        A row for each step of the search.
    selected
        The labels of the selected terms, in order of entry.
    formula
        The chosen model as a formula for statsmodels.
    centers
        The value subtracted from each variable before it enters a product or a power.
    discoveries
        The support for each selected term, and its look-alikes.
    scales_and_vif
        Each slope's standardising factor and its variance inflation factor, (2, slopes).
    measures
        Further measures of fit, by name.
    baselines
        A Cox model's baseline hazard in each stratum; None for other models.
    moments
        The mean and SD of each numeric variable in the model, by its label.
    response
        How the response and the roles are read from new rows.
    stability, validation, evaluation
        The latest findings of ``stability()``, ``validate()`` and ``evaluate()``, if they were run.
    inputs
        The files that the model came from, which no output may replace.
    """

    about: FitMetadata
    family: Family
    roles: Mapping[str, str | None]
    final: FinalDesign
    estimates: Estimates
    path: pd.DataFrame
    selected: list[str]
    formula: str
    centers: dict[str, float]
    discoveries: list[Discovery] | None
    scales_and_vif: Array
    measures: dict[str, float]
    baselines: dict[str, Baseline] | None
    moments: dict[str, list[float]]
    response: FinalResponse
    stability: pd.DataFrame | None = None
    inputs: tuple[str, ...] = ()
    validation: Validation | None = None
    evaluation: Evaluation | None = None

    @classmethod
    def of(cls, record: Record) -> StoredRecord:
        """Return the facts about a fitted model without its data, as a model file stores them.

        They are taken from `record`, and include the estimates, the selected terms and the steps of
        the search. Any fact that `record` has not yet computed is computed here.
        """
        return cls(**{field.name: getattr(record, field.name) for field in fields(cls)})

    def live(self, purpose: str) -> NoReturn:
        """Raise an FDRModelsError to say that the feature named by `purpose` needs the data.

        This object holds a fitted model without its rows, so the call never returns. On a model
        that still has its rows, the method of the same name returns that model.
        """
        raise FDRModelsError(
            f"{purpose} needs the data, which a model file does not hold and remove_data() "
            "drops. Fit the model again.",
            kind=Kind.NEEDS_ROWS,
        )

    search = live  # the search is gone with the rows, so asking for it fails in the same words

    @property
    def hypotheses(self) -> Hypotheses:
        """The object that tests linear combinations of the coefficients, from the estimates."""
        return Hypotheses(self.estimates)

    def first_steps(self, count: int) -> pd.DataFrame:
        """Return the first `count` rows, or all if fewer, of the table of the selection's steps.

        Each row is one term's entry or removal, with its test.
        """
        return self.path.iloc[:count]

    def first_step_columns(self, count: int) -> dict[str, Array]:
        """Return the columns of ``first_steps(count)``, by name."""
        return _columns_of(self.first_steps(count))


def _columns_of(table: pd.DataFrame) -> dict[str, Array]:
    """Return the columns of a `table` as arrays, by name."""
    return {str(name): column.to_numpy() for name, column in table.items()}


@dataclass
class FitRecord:
    """The facts about a selected model that still has its data, each computed on first use.

    It has every attribute of a `StoredRecord`, and a few more that need the rows.

    Attributes
    ----------
    fit
        The search and the chosen model.
    stability
        The latest table from ``stability()``, for plots and reports.
    inputs
        The files that the model came from, which no output may replace.
    validation, evaluation
        The latest findings of ``validate()`` and ``evaluate()``, for reports and the model file.
    """

    fit: Fit
    stability: pd.DataFrame | None = None
    inputs: tuple[str, ...] = ()
    validation: Validation | None = None
    evaluation: Evaluation | None = None

    def __getstate__(self) -> dict[str, object]:
        """Return what a pickle holds: the fields, without the cached values."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def live(self, purpose: str) -> FitRecord:
        """Return this fitted model itself, for a caller that needs the rows of its data.

        `purpose` names the feature that needs them, and is unused here. On a model stored without
        its rows, the method of the same name raises an error that cites it.
        """
        return self

    def search(self, purpose: str) -> Fit:
        """Return the term selection behind this model, for a caller that must repeat or retrace it.

        The result holds the data, the method and the steps. `purpose` names the caller's feature,
        and is unused here. It is for the error that the method of the same name raises on a model
        with no single search: one from a model file, or from several blocks of SPSS syntax.
        """
        return self.fit

    @cached_property
    def warnings(self) -> list[str]:
        """The texts of the warnings issued on fitting: about the data, search and estimates.

        The printed summary has a few more, which are costlier to check for.
        """
        return fit_warnings(self.fit)

    def announced(self) -> FitRecord:
        """Issue the fit's warnings, compute its estimates, and return this same object.

        The estimates are computed now so that a bad ``cov_type`` raises here, and not at first use.
        """
        for message in self.warnings:
            warn(message)
        self.estimates  # noqa: B018 - so that a bad cov_type fails here, not at first use
        return self

    # The chosen model.

    @property
    def family(self) -> Family:
        """The kind of model, such as linear, logistic or Cox regression."""
        return self.fit.family

    @property
    def roles(self) -> Mapping[str, str | None]:
        """The data column given for each special use, keyed by that use, such as "weights".

        Other uses are an offset, clusters, and a Cox model's event status. The value is the
        column's name, or None if the user passed an array instead.
        """
        return self.fit.problem.origin.roles

    @property
    def final(self) -> FinalDesign:
        """The chosen model's terms, and how data become their columns; it holds no rows.

        This is what names the coefficients, and builds the design matrix of new data.
        """
        return self.fit.final

    @property
    def response(self) -> FinalResponse:
        """How the response, and any roles that are computed, are read from new rows."""
        return FinalResponse.of(self.fit.problem.origin)

    @property
    def estimates(self) -> Estimates:
        """The coefficients as they are reported, with their covariance and statistics of fit."""
        return self.fit.estimates

    @property
    def hypotheses(self) -> Hypotheses:
        """The object that tests linear combinations of the chosen model's coefficients."""
        return self.fit.hypotheses

    @property
    def selected(self) -> list[str]:
        """The labels of the selected terms, in order of entry, without any that were forced in."""
        return self.fit.selected

    @property
    def centers(self) -> dict[str, float]:
        """The value subtracted from each variable before it enters a product or a power."""
        return self.fit.problem.layout.used_centers

    @property
    def formula(self) -> str:
        """The chosen model as a formula that statsmodels can fit."""
        layout = self.fit.problem.layout
        if self.family.has_constant(intercept=False):
            # statsmodels drops the intercept of such a model, but patsy codes categories by it.
            layout = replace(layout, intercept="Intercept")
        terms = layout.owners(self.fit.solution.columns)
        return plain_formula(layout, terms, self.fit.problem.origin)

    # The search.

    @property
    def candidates(self) -> Sequence[str]:
        """The labels of all the terms that the search was free to select."""
        return CandidateNames(self.fit.problem.layout)

    @cached_property
    def about(self) -> FitMetadata:
        """How the model was chosen, with the notes and warnings that a summary prints."""
        return describe.about(self.fit)

    @cached_property
    def path(self) -> pd.DataFrame:
        """The table of the selection's steps: a row for each entry or removal, with its test.

        A forward search's table usually goes on past the step where the stopping rule ended it.
        """
        return tables.by_step(self._path_columns(self.fit.whole))

    def first_steps(self, count: int) -> pd.DataFrame:
        """Return the first `count` rows, or all if fewer, of the table of the selection's steps.

        Each row is one term's entry or removal, with its test. The search is continued no further
        than these rows need, which is cheaper than building the whole table.
        """
        if "path" in vars(self):  # the whole table has been computed already
            return self.path.iloc[:count]
        return tables.by_step(self.first_step_columns(count))

    def first_step_columns(self, count: int) -> dict[str, Array]:
        """Return the columns of ``first_steps(count)`` by name, without the cost of a DataFrame."""
        if "path" in vars(self):
            return _columns_of(self.first_steps(count))
        fit = self.fit
        columns = self._path_columns(extend_path(fit.searched, fit.plan, fit.selection, count))
        return {name: values[:count] for name, values in columns.items()}

    def _path_columns(self, selection: Selection) -> dict[str, Array]:
        """Return the columns of a table with a row for each entry or removal in `selection`.

        `selection` is the record of this fit's search, perhaps continued past its stop. Each row
        has the step's test, and its q-value: the least FDR level q that would select the term. If
        another q could change the order of entry, the q-values are found by searching again.
        """
        fit = self.fit
        table = tables.path_columns(fit.searched, selection, fit.selection.terms)
        if qvalues.order_depends_on_q(fit.searched, fit.plan, selection):
            with _progress.task("Finding the q-values"):
                least_q = qvalues.least_by_term(fit.searched, fit.plan, selection)
            on_this_path = zip(selection.moves, table["qvalue"])
            table["qvalue"] = np.array([least_q.get(move.term, q) for move, q in on_this_path])
        return table

    @cached_property
    def excluded(self) -> pd.DataFrame:
        """A row for each candidate left out, with its test on entering the chosen model."""
        with _progress.task("Testing the excluded terms"):
            return tables.excluded(self.fit.searched, self.fit.plan, self.fit.selection)

    # What follows from the chosen model.

    @cached_property
    def discoveries(self) -> list[Discovery]:
        """For each selected term, the posterior chance that its effect is real, and any doubts.

        Each entry also lists the correlated candidates that the data cannot tell from the term, and
        any reason to distrust it, such as that it rests on one row.
        """
        return discoveries(self.fit, self.fit.selection.terms, self.fit.searched.pool.movable)

    @cached_property
    def scales_and_vif(self) -> Array:
        """Each slope's standardising factor and its variance inflation factor, (2, slopes).

        A slope times its factor, in the first row, is the standardised coefficient.
        """
        columns = self.fit.solution.columns
        if not columns:
            return np.zeros((2, 0))
        factors, unit_columns = self.fit.fitted.estimator.standardised(columns)
        slopes_per_column = len(self.final.equations) or 1
        return np.repeat([factors, inflation(unit_columns)], slopes_per_column, axis=1)

    @cached_property
    def measures(self) -> dict[str, float]:
        """Further statistics of fit, by name, that cost too much to compute unless asked for.

        The AUC and the concordance are among them, each with its 95% limits. Some kinds of model
        have none.
        """
        of_family = self.fit.fitted.performance.measures(self.fit.solution)
        return of_family | apparent.discrimination(self.fit)

    @cached_property
    def baselines(self) -> dict[str, Baseline] | None:
        """A Cox model's baseline hazard in each stratum, by stratum name; None for other models."""
        if "survival" not in self.family.offers:
            return None
        return baseline_hazards(self.fit.fitted, self.fit.solution)

    @cached_property
    def moments(self) -> dict[str, list[float]]:
        """The mean and SD of each numeric variable in the chosen model, by its label."""
        return sample.moments(self.fit)

    @cached_property
    def refit(self) -> ResultsWrapper:
        """The chosen model as a results object of statsmodels, set at our estimates."""
        from fdrmodels.fitting.refit import refit  # here, because statsmodels is slow to import

        return refit(self.fit, self.formula)


Record = StoredRecord | FitRecord
