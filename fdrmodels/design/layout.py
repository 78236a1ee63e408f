"""The candidates' columns, described without any rows.

A formula may offer half a million terms, so they are held as rows of an integer matrix, and no
column or label is made until it is asked for. A row is padded with -1. To look the rows up in an
array with an entry for each variable, the code appends one more entry, which -1 then picks.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, overload

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.formula import termsets

ColumnNumbers: TypeAlias = Array | Sequence[int]  # of columns of the design matrix

_MOST_NAMES_SHOWN = 200  # a longer list of candidates is printed with its middle left out


@dataclass(frozen=True)
class Layout:
    """The terms of a formula and the columns of its design matrix, without any data.

    A term is a product of variables. A variable has one or more *base columns*: a number has one,
    and a categorical has one for each contrast. Each column of a term multiplies one base column
    of each of its variables. The intercept is not counted among the terms or the columns.

    Attributes
    ----------
    variables
        The formula's factors with their coding fixed, and then any second codings of them.
    terms
        The numbers of the variables that each term multiplies, padded with -1, (terms, degree).
    n_keep
        How many terms, at the start, are always in the model. The rest are the candidates.
    intercept
        The intercept's label, or None if the formula has none.
    centered
        Whether base columns are centred before they are multiplied.
    centers
        The value subtracted from each base column before it enters a product, (base columns,).
    requires
        Pairs of a term and a term that must be in the model before it, (pairs, 2).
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
        """Where each variable's columns start in the list of all variables' coded columns.

        A numeric variable has one such column and a categorical one for each contrast; products are
        not in the list. A last entry gives the list's length, so the shape is (variables + 1,).
        """
        return np.cumsum([0, *(len(variable.suffixes) for variable in self.variables)])

    @cached_property
    def starts(self) -> Array:
        """Where each term's columns start in the design matrix, and where the last term's end.

        The shape is (terms + 1,). Raises an FDRModelsError if there are too many columns.
        """
        widths = np.append(np.diff(self.offsets), 1.0)  # as floats, whose product cannot wrap
        counts = widths[self.terms].prod(axis=1)
        limits.check_candidates(counts.sum(), "columns")
        return np.append(0, np.cumsum(counts.astype(np.int64)))

    @cached_property
    def parts(self) -> Array:
        """For each column of the design matrix, the numbers of the columns multiplied to make it.

        The numbers count through all the variables' own columns: one for a numeric variable, and
        one for each contrast of a categorical. The shape is (design columns, most variables in a
        term), padded with -1. Within a term, the first variable's column changes fastest.
        """
        term = np.repeat(np.arange(len(self.terms)), np.diff(self.starts))
        place = np.arange(len(term)) - self.starts[term]
        widths = np.append(np.diff(self.offsets), 1)
        offsets = np.append(self.offsets[:-1], -1)
        parts = np.empty((len(term), self.terms.shape[1]), dtype=np.int32)
        # A column's place in its term is a number with one digit for each variable of the term.
        for slot, variables in enumerate(self.terms[term].T):
            place, digit = np.divmod(place, widths[variables])
            parts[:, slot] = offsets[variables] + digit
        return parts

    @cached_property
    def multiplied(self) -> Array:
        """The numbers of the variables' own columns that take part in some product or power.

        They count through all the variables in order, with one column for a numeric variable and
        one for each contrast of a categorical.
        """
        degree = (self.parts >= 0).sum(axis=1)
        used = np.zeros(self.offsets[-1] + 1, dtype=bool)
        used[self.parts[degree > 1]] = True
        return np.flatnonzero(used[:-1])

    @cached_property
    def centred(self) -> Array:
        """The numbers of the variables' own columns that are centred before being multiplied.

        They count through all the variables in order, with one column for a numeric variable and
        one for each contrast of a categorical. A categorical that is recoded for particular terms,
        as with an indicator for every level, is not among them. The array is empty if centring is
        off.
        """
        if not self.centered:
            return self.multiplied[:0]
        recoded = [variable.recoded for variable in self.variables]
        base_is_recoded = np.repeat(recoded, np.diff(self.offsets)).astype(bool)
        return self.multiplied[~base_is_recoded[self.multiplied]]

    @cached_property
    def lines(self) -> Array:
        """Pairs of term numbers: a term with the spline ``curve(x)``, and the same term with x.

        The shape is (pairs, 2). The spline's columns span x, so a model needs only one of the two.
        A spline whose linear term is not in the formula has no pair.
        """
        straight = straightened(self.variables, self.terms)
        curved = np.flatnonzero((straight != self.terms).any(axis=1))
        if not len(curved):
            return np.empty((0, 2), dtype=int)
        line_terms = termsets.locate(straight[curved], self.terms)
        return np.column_stack([curved, line_terms])[line_terms >= 0]

    @property
    def curved_variables(self) -> set[int]:
        """The variables x whose spline ``curve(x)`` is a main effect in the formula.

        Each is given by its position in this object's list of variables.
        """
        degree = (self.terms >= 0).sum(axis=1)
        alone = self.terms[degree == 1, :1]
        straight = straightened(self.variables, alone)
        return set(straight[straight != alone].tolist())

    def is_product(self, term: int) -> bool:
        """Test whether term number `term` of the formula multiplies different variables.

        ``a:b`` does, and ``a**2`` does not.
        """
        return len(set(self.terms[term].tolist()) - {-1}) > 1

    def spanned_by(self, terms: Sequence[int]) -> Array:
        """Return the numbers of the linear terms spanned by splines in `terms`: x for curve(x).

        `terms` are numbers of the formula's terms. A linear term is listed if the formula has it,
        whether or not it is among `terms` itself.
        """
        return self.lines[np.isin(self.lines[:, 0], terms), 1]

    @cached_property
    def base_names(self) -> list[str]:
        """The label of each column of each variable, such as ``age`` or ``sex[T.male]``."""
        return [
            variable.factor.label + suffix
            for variable in self.variables
            for suffix in variable.suffixes
        ]

    @property
    def used_centers(self) -> dict[str, float]:
        """The value subtracted from each variable to centre it in products and powers, by label.

        A categorical has one for each contrast, under a label such as "sex[T.male]". Variables that
        are not centred are left out.
        """
        return {self.base_names[base]: float(self.centers[base]) for base in self.centred}

    def bases_of(self, variable: int) -> slice:
        """Return the slice that picks one variable's columns from those of all the variables.

        `variable` is its position among the formula's variables. Their columns are listed in order,
        before any product is taken: one for a numeric variable, and one for each contrast of a
        categorical.
        """
        return slice(*self.offsets[variable : variable + 2])

    def columns_of(self, term: int) -> Array:
        """Return the numbers of the design matrix's columns that belong to term number `term`."""
        return np.arange(*self.starts[term : term + 2])

    def with_centers(self, centers: Array) -> Layout:
        """Return a copy of this description of a design matrix, with products centred elsewhere.

        `centers` has the value to subtract from each variable's column (each contrast, for a
        categorical) before it is multiplied. The copy shares this object's cached properties, which
        ``dataclasses.replace`` would work out again.
        """
        other = copy(self)
        vars(other)["centers"] = centers
        return other

    def with_variables(self, variables: list[Variable]) -> Layout:
        """Return a copy with other `variables`, which must have the same labels and columns.

        They may have other knots or means. The copy shares this object's cached properties.
        """
        other = copy(self)
        vars(other)["variables"] = variables
        return other

    def without_terms(self) -> Layout:
        """Return the description of a design matrix that has only this one's intercept, if any."""
        no_terms, no_pairs = self.terms[:0], self.requires[:0]
        return Layout([], no_terms, 0, self.intercept, self.centered, self.centers[:0], no_pairs)

    def label(self, term: int) -> str:
        """Return the label of the formula's term number `term`, such as "age:sex" or "bmi**2"."""
        variables = [self.variables[number] for number in self.terms[term] if number >= 0]
        return _product_label([variable.factor.label for variable in variables])

    def column_name(self, column: int) -> str:
        """Return the label of a column of the design matrix, such as ``g[T.b]:age``."""
        return _product_label([self.base_names[base] for base in self.parts[column] if base >= 0])

    def term_of(self, columns: ColumnNumbers) -> Array:
        """Return the number of the term that each of these design columns belongs to."""
        return np.searchsorted(self.starts, columns, side="right") - 1

    def owners(self, columns: ColumnNumbers) -> list[int]:
        """Return the numbers of the formula's terms that these design-matrix `columns` belong to.

        Each term comes once, in the order met.
        """
        return list(dict.fromkeys(self.term_of(columns).tolist()))

    def build(
        self,
        base: Sequence[Any],
        rows: slice | Array,
        columns: slice | ColumnNumbers,
        out: Array,
    ) -> Array:
        """Fill `out`, (columns, rows), with some of the design matrix, and return it.

        `rows` and `columns` pick the part by position. `base` has the variables' own columns on all
        rows, one for a numeric variable and one for each contrast of a categorical, each indexable
        by rows; one that is not needed may be None. A main effect is copied as it stands, while the
        variables of a product or a power have their centres subtracted and are then multiplied.
        """
        centred: dict[int, Array] = {}
        for target, parts in zip(out, self.parts[columns].tolist()):
            if len(parts) == 1 or parts[1] < 0:  # a main effect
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
    """The labels of the terms that may be selected, as a read-only list.

    There may be millions, so each label is made only when it is read.
    """

    def __init__(self, layout: Layout) -> None:
        """Make a lazy list of the labels of the terms that stepwise selection may choose.

        `layout` describes all the formula's terms. Those forced into the model are left out.
        """
        self._layout = layout
        self._terms = range(layout.n_keep, len(layout.terms))

    def __len__(self) -> int:
        """Return the number of candidate terms."""
        return len(self._terms)

    @overload
    def __getitem__(self, place: int) -> str: ...
    @overload
    def __getitem__(self, place: slice) -> list[str]: ...
    def __getitem__(self, place: int | slice) -> str | list[str]:
        """Return the label of the candidate term at `place`, or a list of labels for a slice."""
        if isinstance(place, slice):
            return [self._layout.label(term) for term in self._terms[place]]
        return self._layout.label(self._terms[place])

    def __iter__(self) -> Iterator[str]:
        """Iterate over the labels of the terms that selection may choose, in order."""
        return map(self._layout.label, self._terms)

    def __eq__(self, other: object) -> bool:
        """Test whether `other` is a sequence of the candidate terms' labels, in their order."""
        return isinstance(other, Sequence) and len(other) == len(self) and list(other) == self[:]

    def __repr__(self) -> str:
        """Show the candidate terms' labels as a list: past 200, only the first six and the last.

        A shortened list is followed by the number of candidates.
        """
        if len(self) <= _MOST_NAMES_SHOWN:
            return repr(self[:])
        opening = repr(self[:6]).removesuffix("]")
        return f"{opening}, ..., {self[-1]!r}] ({len(self):,} candidates)"


def straightened(variables: Sequence[Variable], terms: Array) -> Array:
    """Return a formula's `terms` with each spline ``curve(x)`` replaced by x itself.

    `terms` and the result have a row for each term, which lists the positions in `variables` of
    what it multiplies, padded with -1. A spline whose x is not among `variables` stays.
    """
    factors = [variable.factor for variable in variables]
    replacements = np.append(np.arange(len(factors)), -1).astype(terms.dtype)
    curved = [number for number, factor in enumerate(factors) if curves.is_curve(factor)]
    if curved:
        numbers = {(factor.code, factor.sources): number for number, factor in enumerate(factors)}
        for number in curved:
            plain = curves.argument_of(factors[number])
            replacements[number] = numbers.get((plain.code, plain.sources), number)
    return replacements[terms]


def _product_label(names: list[str]) -> str:
    """Join names with colons, writing a repeated one as a power: a, a, b gives ``a**2:b``."""
    pieces = []
    for name, power in Counter(names).items():
        if power == 1:
            pieces.append(name)
        else:
            pieces.append(f"{name}**{power}")
    return ":".join(pieces)
