"""Which cases are held out together in cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem

REPEATS = 10


@dataclass(frozen=True)
class Folds:
    """`repeats` random partitions of the cases' `units` into `count` folds; or `given` splits."""

    units: Array
    count: int
    repeats: int
    given: list[tuple[Array, Array]] | None = None

    def splits(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        """The cases to train on and those to hold out, for each fold."""
        if self.given is not None:
            return self.given
        fold = (rng.permutation(self.units.max() + 1) % self.count)[self.units]
        return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(self.count)]

    @property
    def passes(self) -> float:
        """How often `given` holds out each case. Repeats must not shrink the standard error."""
        return max(sum(len(outside) for _, outside in self.given or []) / len(self.units), 1)


def folding(problem: Problem, cv: Any, repeats: int) -> Folds:
    """The folds for `cv`, a number or a scikit-learn splitter. Each row must be one case."""
    units = problem.rows.units("compare()")[1]
    if isinstance(cv, str) or not hasattr(cv, "split"):
        if _checks.count("cv", cv, 2) > units.max() + 1:
            kind = "clusters" if problem.clustered else "cases"
            raise FDRModelsError(
                f"cv={cv} is more folds than the {units.max() + 1} {kind}. Lower it."
            )
        return Folds(units, cv, _checks.count("repeats", repeats))
    if repeats not in (1, REPEATS):
        raise FDRModelsError(
            "A splitter makes its own folds, so repeats does not apply. Leave it out, or use a "
            "splitter such as RepeatedKFold."
        )
    given = _splits(problem, cv)
    if any(np.isin(units[outside], units[inside]).any() for inside, outside in given):
        raise FDRModelsError(
            f"{type(cv).__name__} trains on cases or clusters that it also holds out. Use "
            "GroupKFold, or a number of folds."
        )
    return Folds(units, len(given), 1, given)


def _splits(problem: Problem, splitter: Any) -> list[tuple[Array, Array]]:
    design, name = problem.rows, type(splitter).__name__
    cases = f"the {len(design):,} cases analysed"
    try:
        made = splitter.split(
            np.zeros((len(design), 1)), problem.likelihood.outcome, design.clusters
        )
        given = [(np.asarray(inside), np.asarray(outside)) for inside, outside in made]
    except (ValueError, TypeError, IndexError) as error:
        raise FDRModelsError(
            f"{name} cannot split {cases}: {str(error).rstrip('.')}. Give the model groups= if "
            "the splitter needs them, or use a number of folds."
        ) from error
    fixed = len(getattr(splitter, "test_fold", design))
    parts = [part for split in given for part in split]
    if (
        fixed != len(design)
        or not parts
        or not all(len(p) and p.max() < len(design) for p in parts)
    ):
        raise FDRModelsError(
            f"{name}'s folds are empty, or are not for {cases}. Make them for those, in "
            f"order.{design.origin.loss}"
        )
    return given
