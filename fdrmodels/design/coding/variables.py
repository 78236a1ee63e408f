"""A variable: a factor with its coding settled, so that it gives the same columns on any rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from patsy import ContrastMatrix, PatsyError, Sum, Treatment
from patsy.contrasts import code_contrast_matrix

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design import limits
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.factors import Factor, Levels, canonical, spellings_of

# Codes for a new row that has none of the fitted levels.
_MISSING = -1
_UNSEEN = -2  # the data never had its level
_UNFITTED = -3  # only rows that the fit left out had its level

_GLANCE_ROWS = 20  # enough, for most variables, to show over two distinct values
_CONTRAST_PREFIXES = ("[T.", "[S.", "[H.", "[D.")  # of patsy's suffixes that name a level


@dataclass(frozen=True)
class Coded:
    """One contrast column of a categorical, which is indexed like an array but not held as one.

    Attributes
    ----------
    codes
        The number of each row's level, or -1 where it is missing. All the contrasts of a
        categorical share this array.
    values
        The contrast's value for each level, and then NaN for a missing one.
    """

    codes: Array
    values: Array

    def __getitem__(self, rows: slice | Array) -> Array:
        """Return this contrast column of a categorical on some `rows`, as an array of floats."""
        return self.values[self.codes[rows]]

    def take(self, rows: Array) -> Coded:
        """Return this contrast column of a categorical on the row numbers `rows`.

        The result is still stored compactly, as each row's level code and one value for each level.
        """
        return Coded(self.codes[rows], self.values)


@dataclass(frozen=True)
class Unfitted:
    """What a factor was like on the rows that a fit left out.

    A prediction for such a row is NaN, not an error, so `predict` takes the frame that was fitted.

    Attributes
    ----------
    levels
        The factor's levels on those rows.
    undefined
        Whether it had no finite value on one of them, although its inputs were present.
    """

    levels: frozenset[Hashable] = frozenset()
    undefined: bool = False

    def __or__(self, other: Unfitted) -> Unfitted:
        """Join what was seen of one predictor in two sets of rows that a fit left out.

        The result has the levels met in either set, and is marked as undefined, as log(0) is, if
        the predictor was so in either.
        """
        return Unfitted(self.levels | other.levels, self.undefined or other.undefined)


@dataclass(slots=True)
class Variable:
    """A factor of a formula with its coding fixed, so that it gives the same columns on any rows.

    Attributes
    ----------
    factor
        How its values are computed from the data.
    suffixes
        What each of its columns adds to the factor's label, such as "[T.male]".
    levels
        A categorical's levels, which are all text or all numbers. None for a numeric variable.
    contrast
        A categorical's contrast matrix, (levels, columns), or None for a numeric variable.
    as_text
        Whether the levels were other objects or of mixed types, and have been turned to text.
    every_level
        Whether it has an indicator for each level, the reference included. These are never centred.
    unfitted
        The levels that only rows left out of the fit had, and whether it was undefined on any.
    spellings
        Each level's spellings in the data, if patsy would not know that some are the same level.
    flat
        The levels that get no slope in its products, since the numeric variable never varies in
        them. See flat_levels.py.
    """

    factor: Factor
    suffixes: tuple[str, ...] = ("",)
    levels: list[Any] | None = None
    contrast: Any = None  # an array exactly when there are `levels`, which is what callers test
    as_text: bool = False
    every_level: bool = False
    unfitted: Unfitted = Unfitted()
    spellings: Mapping[Hashable, list[Hashable]] | None = None
    flat: tuple[Hashable, ...] = ()

    @property
    def is_number(self) -> bool:
        """Whether the variable is a single numeric column, and not a categorical or a spline."""
        return self.levels is None and len(self.suffixes) == 1

    @property
    def is_basis(self) -> bool:
        """Whether the variable is several numeric columns that act together, as a spline's do."""
        return self.levels is None and len(self.suffixes) > 1

    @property
    def recoded(self) -> bool:
        """Whether this is an extra coding of a categorical, made for certain terms of a formula.

        In place of the ordinary contrasts it then has an indicator for every level, or no column
        for the levels in which the number that it multiplies is constant. Products take its columns
        as they stand, without centring them.
        """
        return self.every_level or bool(self.flat)

    def columns(self, values: Array | Levels) -> list[Array | Coded]:
        """Code a predictor's `values` on some rows as at the fit, and return its columns.

        A numeric column is an array. A categorical gives a Coded, a compact stand-in for an array,
        for each contrast. Either can be indexed by rows. Raises an FDRModelsError for a level that
        the data never had, or for values of another type or width than at the fit.
        """
        if isinstance(values, Levels) and not values.levels:  # every row is missing
            missing = np.full(len(values.codes), np.nan)
            return [missing for _ in self.suffixes]
        if self.levels is None or self.contrast is None:
            if isinstance(values, Levels) or math.prod(values.shape[1:]) != len(self.suffixes):
                raise self._changed_error()
            if values.ndim == 1:
                return [values]
            return list(np.ascontiguousarray(values.T))
        if not isinstance(values, Levels):
            raise self._changed_error()
        codes = self._fitted_codes(values, self.levels)
        return [Coded(codes, np.append(column, np.nan)) for column in self.contrast.T]

    def _fitted_codes(self, values: Levels, levels: list[Hashable]) -> Array:
        """Return each row's place among the fitted `levels`, or -1 where it is missing.

        `values` is this categorical predictor on some rows, with its own list of levels. A level
        that only rows left out of the fit had is made missing, with a warning. Any other new level
        raises an FDRModelsError.
        """
        codes = self._places_of(values, levels)
        unseen = values.codes[codes == _UNSEEN]
        if len(unseen):
            raise FDRModelsError(
                f"{self.factor.label} has the level {values.levels[unseen[0]]!r}, which the model "
                f"has not seen. Its levels are {listing(map(repr, levels))}. Recode or drop "
                "those rows."
            )
        left_out = values.codes[codes == _UNFITTED]
        if len(left_out):
            named = listing(repr(values.levels[code]) for code in np.unique(left_out))
            warn(
                f"{self.factor.label} has {named} only in rows that the fit left out, so "
                f"{len(left_out):,} of the predictions are NaN."
            )
            codes[codes == _UNFITTED] = _MISSING
        return codes

    def has_no_coefficient(self, values: Levels) -> Array:
        """Return a mask of the rows whose level, among these `values`, was in no row fitted."""
        return np.isin(self._places_of(values, self.levels or []), (_UNSEEN, _UNFITTED))

    def _places_of(self, values: Levels, levels: list[Hashable]) -> Array:
        """Return each row's place among the fitted `levels`, or a negative code if it has none.

        `values` is this categorical predictor on some rows, with its own list of levels.
        """
        places = self._places_by_spelling(levels)
        new_codes = [
            places.get(level, places.get(canonical(level), _UNSEEN)) for level in values.levels
        ]
        return np.array([*new_codes, _MISSING])[values.codes]

    def _places_by_spelling(self, levels: list[Hashable]) -> dict[Hashable, int]:
        """Map each form that a fitted level may take in new rows to its place among `levels`.

        The forms are the level itself, its standard form (rounded to 15 digits, or Unicode's NFC),
        and the number 2 for the text "2". A level that only rows left out of the fit had is mapped
        to -3, the code that marks a level as known but without a coefficient.
        """
        places = dict.fromkeys(map(canonical, self.unfitted.levels), _UNFITTED)
        places |= {canonical(level): place for place, level in enumerate(levels)}
        # An older model file may hold two spellings as two levels.
        places |= {level: place for place, level in enumerate(levels)}
        if self.as_text or self.factor.sources[0][1] == "text":
            # New rows may hold a level such as "2" as a number.
            for level, place in list(places.items()):
                if isinstance(level, str) and level.isdecimal():
                    places[int(level)] = place
        return places

    def with_every_level(self, names: Mapping[Hashable, str]) -> Variable:
        """Return this categorical recoded with an indicator for each level, the reference included.

        `names` has value labels to show in place of the levels.
        """
        levels = self.levels or []
        suffixes = tuple(f"[{name}]" for name in shown(levels, names))
        return replace(self, suffixes=suffixes, contrast=np.eye(len(levels)), every_level=True)

    def _changed_error(self) -> FDRModelsError:
        """Return the error for a predictor whose type or number of columns differs from the fit's.

        That is found when its expression is evaluated on other rows, as for prediction.
        """
        return FDRModelsError(
            f"{self.factor.label} gives other columns on these rows than on the rows that were "
            "fitted. Compute it as a column of the data."
        )


@dataclass
class Tally:
    """A factor's sums or level counts over a block of rows, from which it is centred and coded.

    The tallies of different blocks add. Rows count by their frequency weights.

    Attributes
    ----------
    total
        The number of cases on which the factor is not missing.
    sums
        A numeric factor's sum, or the sum of each of its columns.
    distinct
        A few of a numeric factor's values: enough to tell whether it has over two.
    counts
        The number of cases in each level of a categorical.
    coding
        A categorical's levels and contrast, without any rows. It is None for a numeric factor.
    """

    total: float = 0.0
    sums: FloatOrArray = 0.0
    distinct: set[float] = field(default_factory=set)
    counts: Counter[Hashable] = field(default_factory=Counter)
    coding: Levels | None = None

    @classmethod
    def of(cls, values: Array | Levels, cases: Array | None) -> Tally:
        """Count a categorical's levels, or sum a numeric variable, over one block of rows.

        `values` is the variable, and `cases` has the number of cases that each row stands for, by
        its frequency and sampling weights, or is None. Missing rows are passed over. The result
        also has the total count and, for a numeric variable, a few distinct values.
        """
        if isinstance(values, Levels):
            # The first bin takes the missing rows, whose code is -1.
            totals = np.bincount(values.codes + 1, cases, len(values.levels) + 1)[1:]
            counts: Counter[Hashable] = Counter()
            for level, total in zip(values.levels, totals):
                counts[level] += total
            used_counts = +counts  # a Counter's unary plus drops the zeros
            return cls(totals.sum(), counts=used_counts, coding=values[:0])

        total, sums = _weighted_sums(values, cases)
        if np.isnan(sums).any():
            complete = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
            if cases is not None:
                cases = cases[complete]
            return cls.of(values[complete], cases)
        return cls(total, sums, _some_distinct(values))

    def __add__(self, other: Tally) -> Tally:
        """Return one variable's sums or level counts over two blocks of rows together."""
        coding = self.coding or other.coding
        if self.coding and other.coding:
            coding = _joined_levels(self.coding, other.coding)
        return Tally(
            self.total + other.total,
            self.sums + other.sums,
            self.distinct | other.distinct,
            self.counts + other.counts,
            coding,
        )

    def variable(self, factor: Factor, names: Mapping[Hashable, str]) -> Variable:
        """Fix the coding of `factor`, the formula's column or expression that this summarises.

        The summary is its sums or level counts over the data. Returns a Variable, which has the
        names of its columns and, for a categorical, its levels and contrast matrix. `names` has
        value labels to show in place of levels. Raises an FDRModelsError for over 1,000 levels, or
        a contrast that fails.
        """
        if curves.is_curve(factor):
            return Variable(factor, curves.SUFFIXES)
        if self.coding is not None:
            return self._categorical(factor, self.coding, names)
        width = np.size(self.sums)
        if width == 1:
            return Variable(factor)
        return Variable(factor, tuple(f"[{column}]" for column in range(width)))

    def _categorical(
        self, factor: Factor, coding: Levels, names: Mapping[Hashable, str]
    ) -> Variable:
        """Return a categorical predictor with its contrasts fixed among the levels that occur.

        `factor` is its column or expression in the formula, and this object has its level counts.
        `coding` has the levels and contrast that the data or the formula gave, and `names` has
        value labels to show in place of levels. Raises an FDRModelsError for over 1,000 levels, or
        a contrast that fails.
        """
        spellings, listed = self._listed_levels(coding)
        used = {level for level in listed if not self.counts.keys().isdisjoint(spellings[level])}
        levels = [level for level in listed if level in used]
        if len(levels) > limits.LEVELS:
            raise FDRModelsError(
                f"{factor.label} has {len(levels):,} levels, past the limit of {limits.LEVELS:,}. "
                "Merge the rare levels, or leave it out."
            )

        contrast = _in_spelling_of(levels, coding.contrast)
        row_levels = levels
        if isinstance(contrast, np.ndarray | list | ContrastMatrix):
            # A matrix written out by the user has a row for each listed level, used or not.
            row_levels = listed
        coded = _contrast_matrix(factor, contrast, row_levels, levels)
        suffixes = _labelled_suffixes(coded.column_suffixes, row_levels, names)
        matrix = np.asarray(coded.matrix, dtype=float)[[level in used for level in row_levels]]

        variable = Variable(factor, suffixes, levels, matrix, coding.as_text)
        has_merged_levels = any(len(group) > 1 for group in spellings.values())
        if has_merged_levels or contrast is not coding.contrast:
            variable.spellings = spellings
        return variable

    def _listed_levels(
        self, coding: Levels
    ) -> tuple[dict[Hashable, list[Hashable]], list[Hashable]]:
        """Return a dict of the spellings of each level of a categorical, and the levels in order.

        Spellings are values that differ only by rounding or in an accent's encoding. If `coding`,
        the categorical's description, has levels that the user declared, they keep their order and
        are listed even if no row has them. Otherwise the levels that this object counted are
        sorted.
        """
        if coding.apart:
            spellings = {level: [level] for level in coding.levels}
        elif coding.declared:
            spellings = spellings_of(coding.levels)
        else:
            spellings = spellings_of(self.counts)
        listed: list[Any] = list(spellings)  # all text or all numbers, so they can be sorted
        if not coding.declared:
            listed.sort()
        return spellings, listed

    def means(self, variable: Variable) -> Array:
        """Return the mean of each column of `variable`, from this object's sums or level counts.

        A categorical's columns are its contrasts. Rows count by their frequency and sampling
        weights.
        """
        if variable.levels is None or variable.contrast is None:
            return np.atleast_1d(self.sums / max(self.total, 1e-300))  # 0 if there are no cases
        return self.level_counts(variable) @ variable.contrast / self.total

    def level_counts(self, variable: Variable) -> Array:
        """Return the number of observations in each level of the categorical `variable`, in order.

        Rows count by their frequency and sampling weights. Values that were merged into one level,
        as 0.3 and 0.1 + 0.2 are, count together.
        """
        levels = variable.levels or []
        spellings = variable.spellings or {level: [level] for level in levels}
        counts = [sum(self.counts[spelling] for spelling in spellings[level]) for level in levels]
        return np.array(counts)


def _weighted_sums(values: Array, cases: Array | None) -> tuple[float, FloatOrArray]:
    """Return the number of cases, and the sum of `values` or of each of its columns.

    `values` is (rows,) or (rows, columns), and `cases` has any weights of the rows.
    """
    if cases is None:
        return len(values), values.sum(axis=0)
    return cases.sum(), (values.T * cases).sum(axis=-1)


def _some_distinct(values: Array) -> set[float]:
    """Return a few of an array's distinct values: over two of them, if it has over two.

    The first rows usually show that many, which saves a pass over the rest.
    """
    distinct = set(values[:_GLANCE_ROWS].ravel().tolist())
    if len(distinct) < 3:
        others = values[~np.isin(values, list(distinct))]
        if others.size:
            distinct |= {others.min(), others.max()}
    return distinct


def _joined_levels(first: Levels, second: Levels) -> Levels:
    """Merge the lists of levels that a categorical had in two blocks of rows.

    Returns a copy of `first` with the new levels of `second` appended. Their order is marked as
    fixed by the user only if it is so in `first`, and `second` has the same levels in the same
    order.
    """
    levels = list(dict.fromkeys([*first.levels, *second.levels]))
    first_order = list(dict.fromkeys(map(canonical, first.levels)))
    second_order = list(dict.fromkeys(map(canonical, second.levels)))
    return replace(first, levels=levels, declared=first.declared and first_order == second_order)


def _in_spelling_of(levels: list[Hashable], contrast: Any) -> object:
    """Return a patsy Treatment or Sum `contrast` with its named level spelt as in `levels`.

    The reference or omitted level that it names may differ from the data's by rounding, or in how
    an accent is encoded. Any other contrast, and one that needs no change, is returned as it is.
    """
    if type(contrast) is Sum:
        named = contrast.omit
    elif type(contrast) is Treatment:
        named = contrast.reference
    else:
        return contrast
    matches = [level for level in levels if canonical(level) == canonical(named)]
    if matches and named not in levels:
        return type(contrast)(matches[0])
    return contrast


def _contrast_matrix(
    factor: Factor, contrast: object, row_levels: list[Hashable], levels: list[Hashable]
) -> ContrastMatrix:
    """Return patsy's matrix for `contrast`, with a row for each of `row_levels`.

    A `contrast` of None means Treatment. If patsy fails, an FDRModelsError names `factor`, the
    categorical in the formula, and lists `levels`, those that occur in the data.
    """
    try:
        coded = code_contrast_matrix(False, row_levels, contrast, default=Treatment)
        if len(coded.matrix) != len(row_levels):
            raise ValueError(f"its contrast does not have {len(row_levels)} rows")
    except (PatsyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise FDRModelsError(
            f"Cannot code {factor.label}: {error}. Its levels are {listing(map(repr, levels))}."
        ) from error
    return coded


def _labelled_suffixes(
    suffixes: Sequence[str], levels: list[Hashable], names: Mapping[Hashable, str]
) -> tuple[str, ...]:
    """Return patsy's column `suffixes` with value labels put in: "[T.2]" becomes "[T.male]".

    `levels` are the categorical's levels, and `names` maps a level to its label.
    """
    endings = {f"{level}]": f"{name}]" for level, name in zip(levels, shown(levels, names))}
    labelled = []
    for suffix in suffixes:
        start = 3 if suffix[:3] in _CONTRAST_PREFIXES else 1
        ending = suffix[start:]
        labelled.append(suffix[:start] + endings.get(ending, ending))
    return tuple(labelled)


def shown(levels: Sequence[Hashable], names: Mapping[Hashable, str]) -> list[str]:
    """Return the text to show for each level: its value label in `names`, or else the level.

    Levels that would look the same get their values too, as in "other (8)" and "other (9)".
    """
    labels = [str(names.get(level, names.get(canonical(level), level))) for level in levels]
    uses = Counter(labels)
    texts = []
    for label, level in zip(labels, levels):
        if uses[label] == 1:
            texts.append(label)
        else:
            texts.append(f"{label} ({level})")
    return texts
