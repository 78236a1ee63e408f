"""What is remembered about the data that a design came from."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fdrmodels._errors import listing
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.export.labels import Labeller
from fdrmodels.design.sampling.scheme import SIMPLE, Scheme
from fdrmodels.design.sampling.whole_sample import UNCOUNTED, WholeSample


@dataclass(frozen=True)
class Imputation:
    """What a summary reports about the multiple imputation of a model's missing values.

    Attributes
    ----------
    count
        The number of imputations.
    gaps
        For each imputed column, the rows analysed in which it was missing. A column that is
        listed with no gaps differs between imputations throughout, as plausible values do.
    seed
        The seed that the imputations were drawn with, or None if the user supplied them.
    auxiliary
        The columns outside the formula that helped to predict the missing values.
    knows_model
        Whether the imputations were drawn again to suit the selected model.
    auxiliary_values
        The `auxiliary` columns on every row of the user's data, with their own gaps, if there are
        any such columns.
    """

    count: int
    gaps: Mapping[str, Array]
    seed: int | Sequence[int] | None = None
    auxiliary: Sequence[str] = ()
    knows_model: bool = False
    auxiliary_values: pd.DataFrame | None = None


@dataclass(frozen=True)
class Origin:
    """Where a design came from: what prediction and the summary need to know about the data.

    A *role* is a per-row input that is not a term, such as weights, an offset or strata.

    Attributes
    ----------
    formula
        The formula as the user wrote it.
    response
        How the response is computed from the data.
    missing
        What was done about missing values, such as "drop" or "mean".
    roles
        The column or expression behind each role, or None for one given as an array.
    n_rows
        The rows in the data, before ``subset=`` and before any were dropped.
    subset
        The number of rows that ``subset=`` left, or None if it was not given.
    stored_weight
        Whether the frequency weight is the one stored in an SPSS file.
    weights_count_cases
        Whether the frequency weights were given as ``weights=``.
    outcomes
        The levels of a categorical response, all text or all numbers. None for a numeric one.
    coded_levels
        Once an ordinal or multinomial response is coded from 0, the value behind each code.
    censored_code
        The status that the data give to a censored time: 0, or 1 if they give an event 2.
    ordered
        Whether the data or the formula gives the response's levels their order.
    reference
        The level of the response that the formula makes the reference, if it names one.
    events
        The spellings in the data of the event's level, ``outcomes[1]``, if it has several.
    dropped
        The number of rows dropped for missing or unusable values.
    causes
        The number of rows that each cause dropped. A row may count under several.
    fills
        The mean that was put in for each column's missing values.
    notes
        Remarks from reading the formula, such as the columns that '.' skipped.
    variable_labels
        The label that the data's file gave to each column in use.
    spellings
        Plain patsy's code, such as ``Q('a b')``, for each column whose bare name would not work.
    hidden
        Those of patsy's functions C, I and Q that a column of the same name hides.
    array_columns
        The names of the columns, for a model made from arrays.
    dotted
        The columns that only '.' offers.
    warnings
        Reasons why these may not be the rows or columns that the user meant.
    value_labels
        For each column in use, the label that the data's file gave to each value.
    numbered
        Whether the data's index only counts its rows, from 0.
    computed
        The factors behind each role that is an expression, or that joins several columns.
    scheme
        The kind of sampling.
    whole_sample
        In a survey, its strata and units before any row was left out.
    in_formula
        The roles that the formula gave.
    imputation
        How the missing values were imputed, if they were.
    """

    formula: str
    response: Factor
    missing: str
    roles: Mapping[str, str | None]
    n_rows: int
    subset: int | None = None
    stored_weight: bool = False
    weights_count_cases: bool = False
    outcomes: tuple[Any, ...] | None = None
    coded_levels: tuple[Hashable, ...] = ()
    censored_code: int = 0
    ordered: bool = False
    reference: Hashable = None
    events: Sequence[Hashable] = ()
    dropped: int = 0
    causes: Mapping[str, int] = field(default_factory=dict)
    fills: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    spellings: Mapping[str, str] = field(default_factory=dict)
    hidden: tuple[str, ...] = ()
    array_columns: tuple[str, ...] | None = None
    dotted: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    value_labels: Mapping[str, Mapping[Hashable, str]] = field(default_factory=dict)
    numbered: bool = False
    computed: Mapping[str, Sequence[Factor]] = field(default_factory=dict)
    scheme: Scheme = SIMPLE
    whole_sample: WholeSample = UNCOUNTED
    in_formula: frozenset[str] = frozenset()
    imputation: Imputation | None = None

    @property
    def labeller(self) -> Labeller:
        """An object that words a model's terms for a reader, as "Age²" for ``age**2``.

        It uses the descriptive labels that the data's file, such as an SPSS file, gave to its
        columns. It is given no labels for their values.
        """
        return Labeller(self.variable_labels, {})

    def row_name(self, index: pd.Index, row: int) -> str:
        """Return what a message or a table calls the row at position `row` of some rows' `index`.

        If the data has pandas' default index, that is its place in the data counted from 1, as in
        "case 12". Otherwise it is its index label, as in "Ohio" or "id 307".
        """
        label = index[row]
        if self.numbered:
            return f"case {label + 1:,}"
        if index.name is None and isinstance(label, str):
            return label
        return f"{index.name or 'row'} {label}"

    @property
    def loss(self) -> str:
        """A sentence on how many rows of the data were dropped and why, for an error message.

        It starts with a space, so that it can be appended. If no row was dropped it is empty.
        """
        if not self.dropped:
            return ""
        return (
            f" {self.dropped:,} of the {self.subset or self.n_rows:,} rows were dropped first, for "
            f"missing or unusable values: {counted(self.causes)}. Leaving out those columns "
            "may help."
        )


def counted(causes: Mapping[str, int]) -> str:
    """List why rows of the data were dropped, largest count first: "bmi (40), age (3)".

    `causes` maps each cause, usually the name of a column with missing values, to the number of
    rows that it dropped.
    """
    largest_first = sorted(causes, key=lambda name: (-causes[name], name))
    return listing(f"{name} ({causes[name]:,})" for name in largest_first)
