"""A variable: a factor with its coding settled, so that it gives the same columns on any rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from patsy import ContrastMatrix, PatsyError, Sum, Treatment
from patsy.contrasts import code_contrast_matrix

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.factors import Factor, Levels, canonical, spellings_of

# Codes for a new row whose level is missing, was never seen, or was only in rows left out.
_MISSING, _UNSEEN, _UNFITTED = -1, -2, -3


@dataclass(frozen=True)
class Coded:
    """One contrast column, stored as each row's level code and each level's value."""

    codes: Array
    values: Array

    def __getitem__(self, rows: Any) -> Array:
        return self.values[self.codes[rows]]

    def take(self, rows: Array) -> Coded:
        return Coded(self.codes[rows], self.values)


@dataclass(frozen=True)
class Unfitted:
    """A factor's levels on the rows left out of a fit, and whether it is undefined on any.

    A prediction for such a row is NaN, so that `predict` takes the frame that was fitted.
    """

    levels: frozenset[Any] = frozenset()
    undefined: bool = False

    def __or__(self, other: Unfitted) -> Unfitted:
        return Unfitted(self.levels | other.levels, self.undefined or other.undefined)


@dataclass(slots=True)
class Variable:
    """A factor's columns. A categorical has `levels`, and a row of `contrast` for each."""

    factor: Factor
    suffixes: tuple[str, ...] = ("",)
    levels: list[Any] | None = None
    contrast: Any = None
    as_text: bool = False
    every_level: bool = False  # an indicator for each level, which is never centred
    unfitted: Unfitted = Unfitted()
    # Each level's spellings in the data, if patsy would not know that some are the same level.
    spellings: Mapping[Any, list[Any]] | None = None
    flat: tuple[Hashable, ...] = ()  # levels that get no slope in its products: see flat_levels.py

    @property
    def is_number(self) -> bool:
        """Whether it is a single numeric column."""
        return self.levels is None and len(self.suffixes) == 1

    @property
    def recoded(self) -> bool:
        """Whether it is a second coding of a categorical. Products take such a one as it stands."""
        return self.every_level or bool(self.flat)

    def columns(self, values: Array | Levels) -> list[Any]:
        """Code the factor's values: one sliceable column for each suffix."""
        if isinstance(values, Levels) and not values.levels:
            return [np.full(len(values.codes), np.nan)] * len(self.suffixes)
        if self.levels is None or self.contrast is None:
            if isinstance(values, Levels) or math.prod(values.shape[1:]) != len(self.suffixes):
                raise self._changed()
            return [values] if values.ndim == 1 else list(np.ascontiguousarray(values.T))
        if not isinstance(values, Levels):
            raise self._changed()
        place = dict.fromkeys(map(canonical, self.unfitted.levels), _UNFITTED)
        place |= {canonical(level): number for number, level in enumerate(self.levels)}
        # An older model file may hold two spellings as two levels.
        place |= {level: number for number, level in enumerate(self.levels)}
        if self.as_text or self.factor.sources[0][1] == "text":
            place |= {_number(level): n for level, n in place.items() if _number(level) is not None}
        places = [place.get(level, place.get(canonical(level), _UNSEEN)) for level in values.levels]
        codes = np.array([*places, _MISSING])[values.codes]
        unseen = values.codes[codes == _UNSEEN]
        if len(unseen):
            raise FDRModelsError(
                f"{self.factor.label} has the level {values.levels[unseen[0]]!r}, which the model "
                f"has not seen. Its levels are {listing(map(repr, self.levels))}. Recode or drop "
                "those rows."
            )
        lost = values.codes[codes == _UNFITTED]
        if len(lost):
            named = listing(repr(values.levels[code]) for code in np.unique(lost))
            warn(
                f"{self.factor.label} has {named} only in rows that the fit left out, so "
                f"{len(lost):,} of the predictions are NaN."
            )
            codes[codes == _UNFITTED] = _MISSING
        return [Coded(codes, np.append(column, np.nan)) for column in self.contrast.T]

    def with_every_level(self, names: Mapping[Any, str]) -> Variable:
        """The same categorical with an indicator for each level, the reference included."""
        levels = self.levels or []
        suffixes = tuple(f"[{name}]" for name in shown(levels, names))
        return replace(self, suffixes=suffixes, contrast=np.eye(len(levels)), every_level=True)

    def _changed(self) -> FDRModelsError:
        return FDRModelsError(
            f"{self.factor.label} gives other columns on these rows than on the rows that were "
            "fitted. Compute it as a column of the data."
        )


@dataclass
class Tally:
    """A factor's sums or level counts over a block of rows, for centring and coding. Blocks add."""

    total: float = 0.0
    sums: Any = 0.0
    distinct: set[float] = field(default_factory=set)  # a few values, to tell if there are over 2
    counts: Counter[Any] = field(default_factory=Counter)
    coding: Levels | None = None

    @classmethod
    def of(cls, values: Array | Levels, cases: Array | None) -> Tally:
        """Tally one set of rows, each standing for its number of `cases`."""
        if isinstance(values, Levels):
            totals = np.bincount(values.codes + 1, cases, len(values.levels) + 1)[1:]
            counts = Counter[Any]()
            for level, total in zip(values.levels, totals):
                counts[level] += total
            return cls(totals.sum(), counts=+counts, coding=replace(values, codes=values.codes[:0]))
        total, sums = _sums(values, cases)
        if np.isnan(sums).any():
            seen = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
            return cls.of(values[seen], None if cases is None else cases[seen])
        distinct = set(values[:20].ravel().tolist())
        if len(distinct) < 3:
            other = values[~np.isin(values, list(distinct))]
            distinct |= {other.min(), other.max()} if other.size else set()
        return cls(total, sums, distinct)

    def __add__(self, other: Tally) -> Tally:
        coding = self.coding or other.coding
        if self.coding and other.coding:
            levels = list(dict.fromkeys([*self.coding.levels, *other.coding.levels]))
            first, second = (
                list(dict.fromkeys(map(canonical, c.levels))) for c in (self.coding, other.coding)
            )
            agreed = self.coding.declared and first == second
            coding = replace(self.coding, levels=levels, declared=agreed)
        return Tally(
            self.total + other.total,
            self.sums + other.sums,
            self.distinct | other.distinct,
            self.counts + other.counts,
            coding,
        )

    def variable(self, factor: Factor, names: Mapping[Any, str]) -> Variable:
        """Settle the coding. `names` are value labels to show in place of levels."""
        if curves.is_curve(factor):
            return Variable(factor, curves.SUFFIXES)
        if self.coding is None:
            width = np.size(self.sums)
            return Variable(factor, ("",) if width == 1 else tuple(f"[{j}]" for j in range(width)))
        spellings = spellings_of(self.coding.levels if self.coding.declared else self.counts)
        if self.coding.apart:
            spellings = {level: [level] for level in self.coding.levels}
        listed = list(spellings) if self.coding.declared else sorted(spellings)
        used = {level for level in listed if any(s in self.counts for s in spellings[level])}
        levels = [level for level in listed if level in used]
        if len(levels) > limits.LEVELS:
            raise FDRModelsError(
                f"{factor.label} has {len(levels):,} levels, past the limit of {limits.LEVELS:,}. "
                "Merge the rare levels, or leave it out."
            )
        contrast = _in_spelling_of(levels, self.coding.contrast)
        # A matrix written out by the user has a row for each listed level, used or not.
        rows = listed if isinstance(contrast, np.ndarray | list | ContrastMatrix) else levels
        try:
            coded = code_contrast_matrix(False, rows, contrast, default=Treatment)
            if len(coded.matrix) != len(rows):
                raise ValueError(f"its contrast does not have {len(rows)} rows")
        except (PatsyError, ValueError, TypeError, IndexError, AttributeError) as error:
            raise FDRModelsError(
                f"Cannot code {factor.label}: {error}. Its levels are {listing(map(repr, levels))}."
            ) from error
        ends = {f"{level}]": f"{name}]" for level, name in zip(rows, shown(rows, names))}
        suffixes = tuple(_renamed(suffix, ends) for suffix in coded.column_suffixes)
        matrix = np.asarray(coded.matrix, dtype=float)[[level in used for level in rows]]
        variable = Variable(factor, suffixes, levels, matrix, self.coding.as_text)
        if contrast is not self.coding.contrast or any(len(s) > 1 for s in spellings.values()):
            variable.spellings = spellings
        return variable

    def means(self, variable: Variable) -> Array:
        """The mean of each of the variable's columns."""
        if variable.levels is None or variable.contrast is None:
            return np.atleast_1d(self.sums / max(self.total, 1e-300))
        return self.level_counts(variable) @ variable.contrast / self.total

    def level_counts(self, variable: Variable) -> Array:
        """The cases in each of a categorical's levels."""
        levels = variable.levels or []
        groups = variable.spellings or {level: [level] for level in levels}
        return np.array([sum(self.counts[s] for s in groups[level]) for level in levels])


def _in_spelling_of(levels: list[Any], contrast: Any) -> Any:
    """A Treatment or Sum contrast, with the level that it names spelled as in `levels`."""
    if type(contrast) not in (Treatment, Sum):
        return contrast
    named = contrast.omit if isinstance(contrast, Sum) else contrast.reference
    same = [level for level in levels if canonical(level) == canonical(named)]
    return type(contrast)(same[0]) if same and named not in levels else contrast


def _sums(values: Array, cases: Array | None) -> tuple[float, Any]:
    if cases is None:
        return len(values), values.sum(axis=0)
    return cases.sum(), (values.T * cases).sum(axis=-1)


def _number(level: Any) -> float | None:
    """The integer that a level such as "2" spells, since new rows may hold it as a number."""
    return int(level) if isinstance(level, str) and level.isdecimal() else None


def shown(levels: list[Any], names: Mapping[Any, str]) -> list[str]:
    """Each level's value label, if `names` has one. A shared label gets the value too."""
    texts = [str(names.get(level, names.get(canonical(level), level))) for level in levels]
    uses = Counter(texts)
    return [text if uses[text] == 1 else f"{text} ({level})" for text, level in zip(texts, levels)]


def _renamed(suffix: str, ends: dict[str, str]) -> str:
    start = 3 if suffix[:3] in ("[T.", "[S.", "[H.", "[D.") else 1
    return suffix[:start] + ends.get(suffix[start:], suffix[start:])
