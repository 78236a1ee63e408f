"""Which cases are held out together in cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.sampling import draws
from fdrmodels.families.problem import Problem

REPEATS = 10

Split: TypeAlias = tuple[Array, Array]  # the numbers of the cases to train on, and to hold out
# The `split` method of a scikit-learn splitter, which takes X, y and the groups.
_SplitMethod: TypeAlias = Callable[..., Iterable[tuple[ArrayLike, ArrayLike]]]


@dataclass(frozen=True)
class Folds:
    """A scheme of cross-validation: random partitions of the cases, or a splitter's fixed ones.

    Attributes
    ----------
    design
        The data, with a row for each case.
    count
        The number of folds.
    repeats
        How many random partitions into that many folds are to be made.
    given
        The splits that the user's splitter made, if there is one. Nothing is then random.
    """

    design: Design
    count: int
    repeats: int
    given: list[Split] | None = None

    def splits(self, rng: np.random.Generator) -> list[Split]:
        """Return, for each fold of a cross-validation, the cases to train on and those to hold out.

        Both are arrays of case numbers. The folds are drawn afresh from `rng`, with clusters kept
        whole, unless the user's scikit-learn splitter has fixed them.
        """
        if self.given is not None:
            return self.given
        fold_of_case = draws.folds(self.design, self.count, rng)
        return [
            (np.flatnonzero(fold_of_case != fold), np.flatnonzero(fold_of_case == fold))
            for fold in range(self.count)
        ]

    @property
    def passes(self) -> float:
        """How many times one round of cross-validation holds out each case, on average; at least 1.

        It is over 1 for a scikit-learn splitter such as RepeatedKFold, whose repeats must not
        shrink the standard error.
        """
        if self.given is None:
            return 1
        n_held_out = sum(len(held_out) for _, held_out in self.given)
        return max(n_held_out / len(self.design), 1)


def folding(problem: Problem, cv: object, repeats: int) -> Folds:
    """Return the scheme of cross-validation for `cv`: a number of folds, or scikit-learn splitter.

    The scheme holds the numbers of folds and repeats, the data, and any splitter's
    folds. `problem` holds the data, and must have a row for each case, with no frequency weights.
    `repeats` is the number of random partitions, and does not apply to a splitter. Raises
    FDRModelsError if `cv` does not suit the cases or clusters.
    """
    design = problem.rows
    units = design.sampling.unit_of_row
    if isinstance(cv, str) or not hasattr(cv, "split"):
        count = _checks.count("cv", cv, 2)
        n_units = units.max() + 1
        if count > n_units:
            unit = problem.scheme.unit
            raise FDRModelsError(f"cv={cv} is more folds than the {n_units} {unit}s. Lower it.")
        return Folds(design, count, _checks.count("repeats", repeats))

    if repeats not in (1, REPEATS):
        raise FDRModelsError(
            "A splitter makes its own folds, so repeats does not apply. Leave it out, or use a "
            "splitter such as RepeatedKFold."
        )
    splits = _splits_made_by(cv, cv.split, problem)
    if any(np.isin(units[held_out], units[training]).any() for training, held_out in splits):
        raise FDRModelsError(
            f"{type(cv).__name__} trains on cases or clusters that it also holds out. Use "
            "GroupKFold, or a number of folds."
        )
    return Folds(design, len(splits), 1, splits)


def _splits_made_by(splitter: object, split: _SplitMethod, problem: Problem) -> list[Split]:
    """Return the training and held-out cases of each fold that a scikit-learn `splitter` makes.

    Its method `split` is given the response and any clusters of the data `problem`. Raises
    FDRModelsError if that fails, or if the folds are empty or were made for another number of rows.
    """
    design = problem.rows
    name = type(splitter).__name__
    cases = f"the {len(design):,} cases analysed"
    try:
        pairs = split(
            np.zeros((len(design), 1)), problem.likelihood.outcome, design.sampling.clusters
        )
        splits = [(np.asarray(training), np.asarray(held_out)) for training, held_out in pairs]
    except (ValueError, TypeError, IndexError) as error:
        raise FDRModelsError(
            f"{name} cannot split {cases}: {str(error).rstrip('.')}. Give the model groups= if "
            "the splitter needs them, or use a number of folds."
        ) from error

    n_rows_expected = len(getattr(splitter, "test_fold", design))  # a PredefinedSplit has its own
    if n_rows_expected != len(design) or not _are_usable(splits, len(design)):
        raise FDRModelsError(
            f"{name}'s folds are empty, or are not for {cases}. Make them for those, in "
            f"order.{design.origin.loss}"
        )
    return splits


def _are_usable(splits: list[Split], n_cases: int) -> bool:
    """Test whether cross-validation's `splits`, pairs of training and held-out cases, are valid.

    There must be at least one pair, no empty side, and no case number of `n_cases` or more.
    """
    sides = [side for split in splits for side in split]
    return bool(sides) and all(len(side) and side.max() < n_cases for side in sides)
