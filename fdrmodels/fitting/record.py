"""All that a summary, a prediction or a model file needs, whether from a fit or from a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, Kind, warn
from fdrmodels._types import Array
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.export.plain_formula import plain_formula
from fdrmodels.design.layout import CandidateNames
from fdrmodels.families.cox.baseline import Baseline
from fdrmodels.families.cox.hazards import baseline_hazards
from fdrmodels.families.estimates import Estimates, inflation
from fdrmodels.families.family import Family
from fdrmodels.families.hypotheses import Hypotheses
from fdrmodels.fitting import describe, qvalues, tables
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.fit_warnings import fit_warnings
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation import sample
from fdrmodels.fitting.post_estimation.discoveries import Discovery, discoveries
from fdrmodels.methods.searches.forward import extend_path
from fdrmodels.methods.selection import Selection


@dataclass
class StoredRecord:
    """A record with no data, as a model file holds it.

    `roles` gives the column behind each weight, offset or status: None if it was an array.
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
    discoveries: list[Discovery] | None  # format 1 files lack this and the next three
    scales_and_vif: Array
    measures: dict[str, float]
    baselines: dict[str, Baseline] | None
    moments: dict[str, list[float]]
    stability: pd.DataFrame | None = None
    inputs: tuple[str, ...] = ()
    validation: pd.DataFrame | None = None

    @classmethod
    def of(cls, record: Record) -> StoredRecord:
        """A copy of any record's facts, without its data."""
        return cls(**{field.name: getattr(record, field.name) for field in fields(cls)})

    def live(self, purpose: str) -> NoReturn:
        raise FDRModelsError(
            f"{purpose} needs the data, which a model file does not hold and remove_data() "
            "drops. Fit the model again.",
            kind=Kind.NEEDS_ROWS,
        )

    search = live

    @property
    def hypotheses(self) -> Hypotheses:
        return Hypotheses(self.estimates)

    def first_steps(self, count: int) -> pd.DataFrame:
        return self.path.iloc[:count]


@dataclass
class FitRecord:
    """The record of a fit, each piece computed when it is asked for."""

    fit: Fit
    stability: pd.DataFrame | None = None  # the latest table, for plots and reports
    inputs: tuple[str, ...] = ()  # the files that it came from, which no output may replace
    validation: pd.DataFrame | None = None  # the latest table, for reports and the model file

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def live(self, purpose: str) -> FitRecord:
        """This record. A `StoredRecord` instead raises an error that names the `purpose`."""
        return self

    def search(self, purpose: str) -> Fit:
        """The one search that chose the model."""
        return self.fit

    @cached_property
    def warnings(self) -> list[str]:
        """Those that `fit` issues. The summary has a few more, which cost more to find."""
        return fit_warnings(self.fit)

    def announced(self) -> FitRecord:
        """Issue the fit's warnings, and return this record."""
        for message in self.warnings:
            warn(message)
        self.estimates  # noqa: B018 - so that a bad cov_type fails here, not at first use
        return self

    @property
    def family(self) -> Family:
        return self.fit.family

    @property
    def roles(self) -> Mapping[str, str | None]:
        return self.fit.problem.origin.roles

    @property
    def final(self) -> FinalDesign:
        return self.fit.final

    @property
    def estimates(self) -> Estimates:
        return self.fit.estimates

    @property
    def hypotheses(self) -> Hypotheses:
        return self.fit.hypotheses

    @property
    def selected(self) -> list[str]:
        return self.fit.selected

    @property
    def centers(self) -> dict[str, float]:
        return self.fit.problem.layout.used_centers

    @property
    def candidates(self) -> Sequence[str]:
        return CandidateNames(self.fit.problem.layout)

    @property
    def formula(self) -> str:
        layout = self.fit.problem.layout
        if self.family.has_constant(intercept=False):
            # statsmodels drops the intercept of such a model, but patsy codes categories by it.
            layout = replace(layout, intercept="Intercept")
        terms = layout.owners(self.fit.solution.columns)
        return plain_formula(layout, terms, self.fit.problem.origin)

    @cached_property
    def about(self) -> FitMetadata:
        return describe.about(self.fit)

    @cached_property
    def path(self) -> pd.DataFrame:
        return self._path_of(self.fit.whole)

    def first_steps(self, count: int) -> pd.DataFrame:
        """The start of `path`, without walking the rest."""
        if "path" in vars(self):
            return self.path.iloc[:count]
        fit = self.fit
        found = extend_path(fit.searched, fit.plan, fit.selection, count)
        table = self._path_of(found)
        return table.iloc[:count] if len(table) > count else table

    def _path_of(self, found: Selection) -> pd.DataFrame:
        fit = self.fit
        table = tables.path(fit.searched, found, fit.selection.terms)
        if qvalues.order_depends_on_q(fit.searched, fit.plan, found):
            least = qvalues.least_by_term(fit.searched, fit.plan, found)
            table["qvalue"] = [least.get(m.term, q) for m, q in zip(found.moves, table["qvalue"])]
        return table

    @cached_property
    def discoveries(self) -> list[Discovery]:
        return discoveries(self.fit, self.fit.selection.terms, self.fit.searched.pool.movable)

    @cached_property
    def scales_and_vif(self) -> Array:
        """What standardises each slope, and its VIF, (2, slopes)."""
        solution = self.fit.solution
        if not solution.columns:
            return np.zeros((2, 0))
        deviations, x = self.fit.fitted.estimator.standardised(solution.columns)
        return np.repeat([deviations, inflation(x)], len(self.final.equations) or 1, axis=1)

    @cached_property
    def measures(self) -> dict[str, float]:
        return self.fit.fitted.performance.measures(self.fit.solution)

    @cached_property
    def baselines(self) -> dict[str, Baseline] | None:
        if "survival" not in self.family.offers:
            return None
        return baseline_hazards(self.fit.fitted, self.fit.solution)

    @cached_property
    def moments(self) -> dict[str, list[float]]:
        """The mean and SD of each of the model's numbers, by its label."""
        return sample.moments(self.fit)

    @cached_property
    def excluded(self) -> pd.DataFrame:
        return tables.excluded(self.fit.searched, self.fit.plan, self.fit.selection)

    @cached_property
    def refit(self) -> Any:
        from fdrmodels.fitting.refit import refit

        return refit(self.fit, self.formula)


Record = StoredRecord | FitRecord
