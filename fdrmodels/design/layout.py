"""The candidates' columns, described without any rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.formula import termsets


@dataclass(frozen=True)
class Layout:
    """Terms as products of variables, and columns as products of the variables' base columns.

    Attributes
    ----------
    terms : (terms, degree) variable numbers, -1 for none. The first `n_keep` are always in.
    centers : the value subtracted from each base column before it enters a product.
    requires : (pairs, 2) a term, and a term that must be in the model before it.
    """

    variables: list[Variable]
    terms: Array
    n_keep: int
    intercept: str | None
    centered: bool
    centers: Array
    requires: Array

    @cached_property
    def offsets(self) -> Array:
        """Where each variable's base columns start."""
        return np.cumsum([0, *(len(variable.suffixes) for variable in self.variables)])

    @cached_property
    def starts(self) -> Array:
        """Where each term's columns start, and where the last ends."""
        counts = np.append(np.diff(self.offsets), 1.0)[self.terms].prod(axis=1)
        limits.check_candidates(counts.sum(), "columns")
        return np.append(0, np.cumsum(counts.astype(np.int64)))

    @cached_property
    def parts(self) -> Array:
        """(columns, degree) the base columns that each column multiplies, -1 for none."""
        term = np.repeat(np.arange(len(self.terms)), np.diff(self.starts))
        place = np.arange(len(term)) - self.starts[term]
        widths, offsets = np.append(np.diff(self.offsets), 1), np.append(self.offsets[:-1], -1)
        parts = np.empty((len(term), self.terms.shape[1]), dtype=np.int32)
        for slot, variables in enumerate(self.terms[term].T):
            place, digit = np.divmod(place, widths[variables])
            parts[:, slot] = offsets[variables] + digit
        return parts

    @cached_property
    def multiplied(self) -> Array:
        """The base columns that take part in a product or a power."""
        used = np.zeros(self.offsets[-1] + 1, dtype=bool)
        used[self.parts[(self.parts >= 0).sum(axis=1) > 1]] = True
        return np.flatnonzero(used[:-1])

    @cached_property
    def centred(self) -> Array:
        """The base columns that are centred before they are multiplied."""
        whole = np.repeat([v.recoded for v in self.variables], np.diff(self.offsets))
        used = self.multiplied if self.centered else self.multiplied[:0]
        return used[~whole[used].astype(bool)]

    @cached_property
    def lines(self) -> Array:
        """(pairs, 2) a term with a curve, and the term that it spans: x, for ``curve(x)``."""
        straight = straightened(self.variables, self.terms)
        curved = np.flatnonzero((straight != self.terms).any(axis=1))
        if not len(curved):
            return np.empty((0, 2), dtype=int)
        found = termsets.locate(straight[curved], self.terms)
        return np.column_stack([curved, found])[found >= 0]

    @property
    def curved_variables(self) -> set[int]:
        """The variables whose curve is a term by itself."""
        alone = self.terms[(self.terms >= 0).sum(axis=1) == 1, :1]
        straight = straightened(self.variables, alone)
        return set(straight[straight != alone].tolist())

    def is_product(self, term: int) -> bool:
        """Whether a term multiplies different variables, as a power of one does not."""
        return len(set(self.terms[term].tolist()) - {-1}) > 1

    def spanned_by(self, terms: Sequence[int]) -> Array:
        """The terms, in a model or not, that the curves among these terms count as."""
        return self.lines[np.isin(self.lines[:, 0], terms), 1]

    @cached_property
    def base_names(self) -> list[str]:
        """The label of each base column."""
        return [v.factor.label + suffix for v in self.variables for suffix in v.suffixes]

    @property
    def used_centers(self) -> dict[str, float]:
        """The centres that products and powers use, by label."""
        return {self.base_names[base]: float(self.centers[base]) for base in self.centred}

    @property
    def first_slope(self) -> int:
        """Where the slopes start among a model's coefficients: after any intercept."""
        return 1 if self.intercept else 0

    def bases_of(self, variable: int) -> slice:
        """A variable's base columns."""
        return slice(*self.offsets[variable : variable + 2])

    def columns_of(self, term: int) -> Array:
        """A term's columns."""
        return np.arange(*self.starts[term : term + 2])

    def with_centers(self, centers: Array) -> Layout:
        """The same columns about other centres, without working the columns out again."""
        other = copy(self)
        vars(other)["centers"] = centers
        return other

    def label(self, term: int) -> str:
        """A term's label, such as ``age:sex`` or ``bmi**2``."""
        return _product([self.variables[v].factor.label for v in self.terms[term] if v >= 0])

    def column_name(self, column: int) -> str:
        """A column's label, such as ``g[T.b]:age``."""
        return _product([self.base_names[base] for base in self.parts[column] if base >= 0])

    def term_of(self, columns: Any) -> Array:
        """The term that each column belongs to."""
        return np.searchsorted(self.starts, columns, side="right") - 1

    def owners(self, columns: Any) -> list[int]:
        """The terms that these columns belong to, each once, in order."""
        return list(dict.fromkeys(self.term_of(columns).tolist()))

    def build(self, base: Sequence[Any], rows: Any, columns: Any, out: Array) -> Array:
        """Fill `out`, of shape (columns, rows), from the base columns."""
        centred: dict[int, Array] = {}
        for target, parts in zip(out, self.parts[columns].tolist()):
            if len(parts) == 1 or parts[1] < 0:
                target[:] = base[parts[0]][rows]
                continue
            for part in parts:
                if part >= 0 and part not in centred:
                    centred[part] = base[part][rows] - self.centers[part]
            np.multiply(centred[parts[0]], centred[parts[1]], out=target)
            for part in parts[2:]:
                if part >= 0:
                    target *= centred[part]
        return out


class CandidateNames(Sequence[str]):
    """The candidates' labels, made one at a time as they are read."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._terms = layout, range(layout.n_keep, len(layout.terms))

    def __len__(self) -> int:
        return len(self._terms)

    @overload
    def __getitem__(self, place: int) -> str: ...
    @overload
    def __getitem__(self, place: slice) -> list[str]: ...
    def __getitem__(self, place: int | slice) -> str | list[str]:
        if isinstance(place, slice):
            return [self._layout.label(term) for term in self._terms[place]]
        return self._layout.label(self._terms[place])

    def __iter__(self) -> Iterator[str]:
        return map(self._layout.label, self._terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(other) == len(self) and list(other) == self[:]

    def __repr__(self) -> str:
        if len(self) <= 200:
            return repr(self[:])
        return f"{repr(self[:6])[:-1]}, ..., {self[-1]!r}] ({len(self):,} candidates)"


def straightened(variables: Sequence[Variable], terms: Array) -> Array:
    """The terms with each curve replaced by its variable, where the formula has that."""
    factors = [variable.factor for variable in variables]
    replacements = np.append(np.arange(len(factors)), -1).astype(terms.dtype)
    curved = [number for number, factor in enumerate(factors) if curves.is_curve(factor)]
    numbers = {(f.code, f.sources): number for number, f in enumerate(factors if curved else [])}
    for number in curved:
        plain = curves.argument_of(factors[number])
        replacements[number] = numbers.get((plain.code, plain.sources), number)
    return replacements[terms]


def _product(names: list[str]) -> str:
    return ":".join(n if power == 1 else f"{n}**{power}" for n, power in Counter(names).items())
