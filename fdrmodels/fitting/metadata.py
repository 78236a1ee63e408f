"""How a model was chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fdrmodels.design.export.labels import Labeller
from fdrmodels.methods import catalogue
from fdrmodels.methods.method import Method


@dataclass(frozen=True)
class FitMetadata:
    """The facts that a summary or a report states.

    `request` is the user's formula, and `taken` the number of steps of the path that were made.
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
    variance_source: str  # the name of a `VarianceSource`
    statistic: str
    taken: int
    ending: str
    variable_labels: Mapping[str, str]
    version: str
    by_hand: bool  # picked with at()
    handling: Sequence[str]  # those of the notes that belong in a methods paragraph
    warnings: Sequence[str]
    notes: Sequence[str]
    accounts: Sequence[str] = ()  # how each block of SPSS syntax was searched, in words
    offered: str = ""  # a sentence on what the candidates were
    unreliable: bool = False  # the estimates are unconverged, saturated or the lasso's own
    event_label: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    clusters: int = 0
    none_selected: bool = False
    failed_checks: Sequence[str] = ()  # those that change what the coefficients mean, in words
    cautions: Sequence[str] = ()  # why the search's test may not hold here

    @property
    def procedure(self) -> Method:
        """The `Method` that `method` names."""
        return catalogue.recorded(self.method, self.rule, self.citation)

    @property
    def where_stopped(self) -> str:
        return f"after step {self.taken}" if self.taken else "before any step"

    @property
    def selecting(self) -> bool:
        """Whether there were candidates, and a method chose among them."""
        return bool(self.m) and self.procedure.selects

    @property
    def ignores_selection(self) -> bool:
        """Whether the estimates come from the rows that chose the terms."""
        return self.selecting and "split" not in self.options and not self.none_selected

    @property
    def labeller(self) -> Labeller:
        """The data file's labels for its columns and their values."""
        return Labeller(self.variable_labels, self.value_labels)

    @property
    def outcome(self) -> str:
        """The response in a reader's words, with the level that is the event."""
        name = self.labeller.factor(self.response)
        return f"{name} = {self.event_label}" if self.event_label else name
