"""The plain facts of how a model was chosen, which a model file stores as they stand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fdrmodels.design.export.labels import Labeller
from fdrmodels.design.sampling.scheme import in_units
from fdrmodels.methods import catalogue
from fdrmodels.methods.method import Method


@dataclass(frozen=True)
class FitMetadata:
    """The facts about a search that a summary or a report states.

    The fields' names are keys of the model file, whose values are checked against these types.

    Attributes
    ----------
    response
        The response as the formula spells it.
    event, event_label
        The level of a binary response that counts as the event, and the same in a reader's words.
    request
        The user's formula.
    method, rule, citation
        The method's name, such as "msfdr"; its title in words; and its source.
    search
        The kind of search, in words.
    options
        The method's options, including any that the search settled, and the seed.
    m
        The number of candidate terms.
    keep
        The labels of the terms that were always in the model.
    nobs, nobs_searched
        The number of cases analysed, and of those searched, which is less if the rows were split.
    dropped
        The number of rows dropped for missing or unusable values.
    variance, variance_source
        The error variance of the search's tests in words, and the name of its `VarianceSource`.
    statistic
        The search's test statistic: "F" or "chi2".
    taken, ending
        The number of steps of the path that were made, and why the search ended there.
    variable_labels, value_labels
        The data file's labels for its columns, and for the values of each column.
    version
        The version of fdrmodels that made the fit.
    by_hand
        Whether the user picked the model from the path with ``at()``.
    handling
        The notes on subsets, missing values and hierarchy, which belong in a methods paragraph.
    warnings, notes
        The warnings and the notes that a summary prints. The notes include `handling`.
    accounts
        How each block of SPSS syntax was searched, in words.
    offered
        A sentence on what the candidates were.
    unreliable
        Whether the estimates are unconverged, saturated or the lasso's own.
    clusters
        The number of clusters, or 0 if the rows are independent.
    sampling_strata
        The number of a survey's strata, or 0 if it has none.
    robust_test
        A sentence on the robust test that suits the sampling. A file of format 1 to 3 has none.
    none_selected
        Whether no candidate is in the model.
    failed_checks
        The failed checks of assumptions that change what the coefficients mean, in words.
    cautions
        Why the search's test may not hold for these data, in words.
    """

    response: str
    event: str | None
    request: str
    method: str
    rule: str
    citation: str
    search: str
    options: Mapping[str, Any]
    m: int
    keep: Sequence[str]
    nobs: float
    nobs_searched: float
    dropped: int
    variance: str
    variance_source: str
    statistic: str
    taken: int
    ending: str
    variable_labels: Mapping[str, str]
    version: str
    by_hand: bool
    handling: Sequence[str]
    warnings: Sequence[str]
    notes: Sequence[str]
    accounts: Sequence[str] = ()
    offered: str = ""
    unreliable: bool = False
    event_label: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    clusters: int = 0
    sampling_strata: int = 0
    robust_test: str = ""
    none_selected: bool = False
    failed_checks: Sequence[str] = ()
    cautions: Sequence[str] = ()

    @property
    def procedure(self) -> Method:
        """The definition of the method that selected the terms, which says what it supports.

        It carries the title and the citation that were recorded with the fit.
        """
        return catalogue.recorded(self.method, self.rule, self.citation)

    @property
    def in_units(self) -> str:
        """A phrase such as "in 31 clusters", to follow the number of cases; or else ""."""
        return in_units(self.clusters, self.sampling_strata)

    @property
    def where_stopped(self) -> str:
        """Where the search stopped, in words: "after step 3", or "before any step"."""
        if self.taken:
            return f"after step {self.taken}"
        return "before any step"

    @property
    def selecting(self) -> bool:
        """Whether there were candidate terms, and a method chose among them."""
        return bool(self.m) and self.procedure.selects

    @property
    def ignores_selection(self) -> bool:
        """Whether the estimates come from the rows that chose the terms, and so are optimistic.

        It is False if the rows were split between selection and estimation, or if no term was
        selected by a search.
        """
        return self.selecting and "split" not in self.options and not self.none_selected

    @property
    def labeller(self) -> Labeller:
        """The object that turns names of columns, terms and levels into descriptive labels.

        These are the variable and value labels stored in the data file, as in an SPSS file.
        """
        return Labeller(self.variable_labels, self.value_labels)

    @property
    def outcome(self) -> str:
        """The response's descriptive label, with any level that is the event: "Smokes = yes"."""
        name = self.labeller.factor(self.response)
        if self.event_label:
            return f"{name} = {self.event_label}"
        return name
