"""The variables that describe a model's sample, and the groups into which Table 1 divides it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Input
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.design import Design, FrameKeeper
from fdrmodels.design.export.labels import Labeller, is_as_it_stands
from fdrmodels.fitting.record import FitRecord
from fdrmodels.reporting.reports.content.numbers import fixed
from fdrmodels.reporting.reports.facts.cases import quantiles
from fdrmodels.reporting.reports.facts.names import Name, log_of_base, outcome_name
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

MOST_GROUPS = 5  # that get a column each
_MOST_GROUPS_UNASKED = 4
_AFFIRMING = ("1", "1.0", "yes", "y", "true")
_DENYING = ("0", "0.0", "no", "n", "false")
_SKEWED = 1.5  # a number with a larger skewness, either way, is described by its quartiles


class Group(NamedTuple):
    """Some of the sample's cases, which get a column in Table 1.

    Attributes
    ----------
    cases : (rows,) how many of the group's cases each row holds: 0 for a row outside it.
    weights : (rows,) those cases times their sampling weights.
    """

    cases: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Described:
    """One variable of the sample.

    Attributes
    ----------
    column
        Its column in the data, or "" if it has no single one.
    name
        Its name and unit.
    values
        Its value in each row analysed, or NaN where that was imputed. They are a Categorical of the
        levels' labels, or else numbers.
    missing
        How many rows lack it, whether they were dropped or imputed.
    """

    column: str
    name: Name
    values: pd.Series
    missing: int

    @property
    def levels(self) -> list[str]:
        """The labels of its levels, in order; none for a number."""
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            return list(self.values.cat.categories)
        return []

    @property
    def is_yes_or_no(self) -> bool:
        """Whether it has just two levels, which say only "yes" and "no"."""
        denies = any(level.lower() in _DENYING for level in self.levels)
        return len(self.levels) == 2 and denies and any(map(is_affirming, self.levels))

    @cached_property
    def is_observed(self) -> Array:
        """A mask of the rows that have a value."""
        return self.values.notna().to_numpy()

    def is_at(self, level: str) -> Array:
        """Return a mask of the rows at the `level` with this label."""
        return (self.values == level).to_numpy()

    def share(self, is_at_level: Array, group: Group) -> tuple[float, float]:
        """Return a `group`'s cases in the rows marked `is_at_level`, and their weighted share.

        The share is of the cases that have a value, and is NaN if none has.
        """
        total = group.weights @ self.is_observed
        share = group.weights @ is_at_level / total if total else math.nan
        return float(group.cases @ is_at_level), float(share)

    @cached_property
    def _numbers(self) -> Array:
        """The values of a number, in the rows that have one."""
        return self.values[self.is_observed].to_numpy(float)

    @cached_property
    def is_skewed(self) -> bool:
        """Whether this number is so skewed that its median describes it better than its mean."""
        return bool(abs(pd.Series(self._numbers).skew()) > _SKEWED)

    @cached_property
    def _decimals(self) -> int:
        """The decimals for this number's figures, which show two or three digits of its SD."""
        x = self._numbers
        if not len(x) or not np.ptp(x) or x.std() >= 100:
            return 0
        if self.is_skewed and not (x % 1).any():
            return 0
        if x.std() >= 5:
            return 1
        return max(1 - math.floor(math.log10(x.std())), 2)

    def figures(self, group: Group) -> list[str]:
        """Format this number's `summary` in a `group`. What the group is too small for is ""."""
        summary = self.summary(group)
        is_between = any(value % 1 == 0.5 for value in summary) and max(map(abs, summary)) < 100
        decimals = max(self._decimals, int(self.is_skewed and is_between))
        return [self.name.figure(fixed(value, decimals)) for value in summary]

    def summary(self, group: Group) -> list[float]:
        """Return this number's median and quartiles in a `group` if skewed, or its mean and SD.

        With sampling weights, the variance is that of R's ``svyvar``: the weighted mean square,
        times n / (n - 1) for the n cases. What the group is too small for is NaN.
        """
        weights = group.weights[self.is_observed]
        x = self._numbers[weights > 0]
        weights = weights[weights > 0]
        n = group.cases[self.is_observed].sum()
        if not len(x):
            return [math.nan, math.nan]
        if self.is_skewed:
            return quantiles(x, weights, [0.5, 0.25, 0.75]).tolist()
        mean = np.average(x, weights=weights)
        if n <= 1:
            return [mean, math.nan]
        return [mean, math.sqrt(np.average((x - mean) ** 2, weights=weights) * n / (n - 1))]


def is_affirming(label: str) -> bool:
    """Test whether the `label` of a level says no more than "yes"."""
    return label.lower() in _AFFIRMING


@dataclass(frozen=True)
class Sample:
    """The rows analysed for the fitted model `record`, which must be at hand and complete."""

    record: FitRecord

    @cached_property
    def design(self) -> Design:
        """The coded rows, with both parts of any split. With imputation, the first data set."""
        return self.record.fit.problem.members[0].rows

    @cached_property
    def labeller(self) -> Labeller:
        """The object that looks up the data's labels for columns and values."""
        origin = self.design.origin
        table = self._frame.table
        in_file = table.attrs.get("value_labels", {}) if table else {}
        codebook = {
            column: {value: str(label) for value, label in labels.items()}
            for column, labels in in_file.items()
        }
        return Labeller(origin.variable_labels, codebook | dict(origin.value_labels))

    @property
    def _frame(self) -> FrameKeeper:
        """The reference to the user's data, which is empty once a result has been pickled."""
        return self.record.fit.problem.design.sample.held or FrameKeeper()

    @property
    def is_weighted(self) -> bool:
        """Whether the cases have sampling weights that differ."""
        return bool(np.ptp(self.design.sampling.case_weights))

    @cached_property
    def outcome(self) -> Described:
        """The response. For a logarithm it is the argument, and for a survival model the events."""
        design = self.design
        name = outcome_name(self.record)
        sources = design.origin.response.sources
        column = sources[0][0] if len(sources) == 1 else ""
        missing = max([self._missing(source) for source, _ in sources], default=0)
        labels = self._outcome_labels()
        values = pd.Series(design.y)
        if log_of_base(self.record):
            values = pd.Series(np.exp(log_of_base(self.record) * design.y).round(9))
        elif "survival" in self.record.family.offers:
            status = design.roles.get("status", np.ones(len(design))).astype(int)
            missing = max(missing, self._missing(design.origin.roles.get("status") or ""))
            events = pd.Series(pd.Categorical.from_codes(status, ["No", "Yes"]))
            return Described("", Name("Events"), events, missing)
        elif labels:
            values = pd.Series(pd.Categorical.from_codes(design.y.astype(int), labels))
        return Described(column, name, self._observed(column, values), missing)

    def _outcome_labels(self) -> list[str]:
        """Return the labels of the response's levels in order; none for a number."""
        origin = self.design.origin
        family = self.record.family
        if "levels" in family.offers:
            return list(map(str, getattr(family, "levels", ())))
        if "probabilities" not in family.offers or "trials" in origin.roles:
            return []
        if not np.isin(self.design.y, (0, 1)).all():
            return []
        column = "" if origin.response.code else origin.response.label
        labels = [self.labeller.level(column, value) for value in origin.outcomes or (0, 1)]
        if labels == ["0", "1"] or labels[0] == labels[1]:
            return ["No", "Yes"]
        return labels

    def predictors(self, variables: Sequence[Variable]) -> list[Described]:
        """Return the data's columns from which these coded `variables` of the formula are made."""
        sources: dict[str, Input] = {}
        factors = set()
        for variable in variables:
            sources |= {source[0]: source for source in variable.factor.sources}
            if variable.levels is not None and is_as_it_stands(variable):
                factors.add(variable.factor.sources[0][0])
        return [
            self._described(name, pd.Series(self.design.input_values(source)), name in factors)
            for name, source in sources.items()
        ]

    def _described(self, column: str, values: pd.Series, is_factor: bool) -> Described:
        """Describe the data's `column`, which has these `values` in the rows analysed.

        It has levels if the model makes a factor of it, as `is_factor` says; if it is not numeric;
        or if it has at most two values.
        """
        values = self._observed(column, values)
        if is_factor or values.dtype.kind not in "fiu" or values.nunique() <= 2:
            values = self._labelled(column, values)
        return Described(column, Name.of(self.labeller.name(column)), values, self._missing(column))

    def _labelled(self, column: str, values: pd.Series) -> pd.Series:
        """Return the `values` of a `column` as a Categorical whose levels are their labels."""
        levels = values.astype("category").cat.remove_unused_categories()
        labels = [self.labeller.level(column, level) for level in levels.cat.categories]
        if len(set(labels)) < len(labels):
            labels = [f"{label} [{level}]" for label, level in zip(labels, levels.cat.categories)]
        return levels.cat.rename_categories(labels)

    def _gaps(self, column: str) -> Array:
        """Return the rows analysed in which a `column` was imputed."""
        imputation = self.design.origin.imputation
        gaps: Mapping[str, Array] = imputation.gaps if imputation else {}
        return gaps.get(column, np.zeros(0, dtype=int))

    def _observed(self, column: str, values: pd.Series) -> pd.Series:
        """Return the `values` of a `column` with NaN in place of those that were imputed."""
        return values.mask(np.isin(np.arange(len(values)), self._gaps(column)))

    def _missing(self, column: str) -> int:
        """Count the rows that were dropped for want of a `column`, or in which it was imputed."""
        return self.design.origin.causes.get(column, 0) + len(self._gaps(column))

    @property
    def _is_in_order(self) -> bool:
        """Whether the rows analysed are still those of the user's data, in the same order."""
        frame = self._frame
        return bool(frame.table and frame.table.index[frame.analysed].equals(self.design.index))

    # The groups.

    def divider(self, by: str | None) -> Described | None:
        """Return the variable whose levels divide Table 1, or None to leave the sample whole.

        `by` is the user's choice of column. By default it is the response, if that has a few
        levels. Raises FDRModelsError if `by` names no column, or one with over five values.
        """
        if by is None:
            has_few_levels = 0 < len(self.outcome.levels) <= _MOST_GROUPS_UNASKED
            is_timed = "survival" in self.record.family.offers  # where an event depends on the time
            return self.outcome if has_few_levels and not is_timed else None
        variable = self._column_called(by)
        n_values = variable.values.nunique()
        if not 2 <= n_values <= MOST_GROUPS:
            raise FDRModelsError(
                f"Table 1 can be divided into 2 to {MOST_GROUPS} groups, and {by} has {n_values:,} "
                "in the cases analysed. Make a column with a few groups, and name that.",
                option="by",
            )
        if variable.levels:
            return variable
        return replace(variable, values=self._labelled(by, variable.values))

    def groups(self, by: Described | None) -> dict[str, Group]:
        """Return the groups of cases by name: "All", and then one for each level of `by`."""
        counts = self.design.counts
        weights = self.design.sampling.weights
        groups = {"All": Group(counts, weights)}
        for level in by.levels if by else ():
            is_member = by is not None and by.is_at(level)
            name = f"Only {level}" if level in groups else level
            groups[name] = Group(counts * is_member, weights * is_member)
        return groups

    def _column_called(self, name: str) -> Described:
        """Describe the response, a predictor or any other column of the data, by its `name`."""
        origin = self.design.origin
        if name == origin.response.label:
            return self.outcome
        in_formula = []
        for variable in self.design.layout.variables:
            in_formula += [column for column, _ in variable.factor.sources]
            if name in in_formula:
                return next(each for each in self.predictors([variable]) if each.column == name)
        frame = self._frame
        is_from_syntax = isinstance(
            self.record, SyntaxRecord
        )  # which is given only its own columns
        if frame.table is None or is_from_syntax or not self._is_in_order:
            raise FDRModelsError(
                f"Table 1 cannot be divided by {name!r}, since this result holds only the "
                f"variables of its regression. {nearest(name, in_formula)}".strip(),
                option="by",
            )
        if name not in frame.table.series:
            raise FDRModelsError(
                f"The data has no column {name!r} to divide Table 1 by. "
                f"{nearest(name, list(frame.table.series))}".strip(),
                option="by",
            )
        values = frame.table.series[name].iloc[frame.analysed].reset_index(drop=True)
        label = frame.table.attrs.get("variable_labels", {}).get(name) or name
        return Described(name, Name.of(label), self._labelled(name, values), values.isna().sum())

    # The rows that were dropped.

    def with_dropped(self, variables: Sequence[Described]) -> tuple[list[Described], Array] | None:
        """Return these `variables` on the rows analysed and dropped, and a mask of those dropped.

        The result is None if no row was dropped, or if the user's data is no longer at hand.
        """
        frame = self._frame
        if not self.design.origin.dropped or frame.table is None:
            return None
        is_dropped = np.ones(len(frame.table.index), dtype=bool)
        is_dropped[frame.analysed] = False
        if is_dropped.sum() != self.design.origin.dropped:
            return None
        return list(self._on_all_rows(variables, frame.table.series)), is_dropped

    def _on_all_rows(
        self, variables: Sequence[Described], data: Mapping[str, pd.Series]
    ) -> Iterator[Described]:
        """Yield those of the `variables` that are columns of the user's `data`, on all its rows."""
        for variable in variables:
            if variable.column not in data:
                continue
            values = data[variable.column].reset_index(drop=True)
            was_imputed = self._frame.analysed[self._gaps(variable.column)]
            values = values.mask(values.index.isin(was_imputed))
            if variable.levels or values.dtype.kind not in "fiu":
                values = self._labelled(variable.column, values)
            name = Name.of(self.labeller.name(variable.column))
            yield Described(variable.column, name, values, 0)
