"""Describes the selected model to patsy, which builds the matrix behind statsmodels' results."""

from __future__ import annotations

from collections import Counter, OrderedDict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design.coding.variables import Coded
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.layout import Layout

# Text such as "bmi = bp", a matrix of contrasts, or a matrix and its values.
Hypothesis = str | ArrayLike | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class _Base:
    """The selected variables' coded columns on some rows, before any product is taken.

    Attributes
    ----------
    columns
        Each variable's columns in turn, in the order of the final design's layout.
    index
        The rows' labels.
    """

    columns: list[Array | Coded]
    index: pd.Index


@dataclass(frozen=True, eq=False)
class _Factor:
    """A factor in patsy's sense, for one variable in one term, or for a whole term ready made.

    Attributes
    ----------
    final
        The selected model's design.
    label
        The name that patsy gives the factor.
    number
        The variable's position in the design's layout, or None for a whole term.
    centers
        What is subtracted from a numeric variable's columns.
    power
        The power to which those columns are then raised.
    columns
        For a whole term, the numbers of its columns in the layout.
    """

    final: FinalDesign
    label: str
    number: int | None = None
    centers: FloatOrArray = 0.0
    power: int = 1
    columns: Array | None = None
    origin = None  # patsy asks every factor for its place in a formula

    def name(self) -> str:
        """Return the label of this variable or term, as patsy's protocol for factors requires."""
        return self.label

    def eval(self, state: dict[str, object], data: object) -> pd.DataFrame | pd.Series:
        """Return this variable's or term's values for patsy: a numeric frame, or a categorical.

        `data` is the user's new rows, or an object holding the selected variables' columns already
        coded. Numbers come centred and raised to a power as their term requires. patsy's `state` is
        ignored, since this object already holds the fitted knots, levels and centres.
        """
        layout = self.final.layout
        if not isinstance(data, _Base):
            table = self.final.table(data)
            data = _Base(self.final.base(table), table.index)
        if self.number is None:
            assert self.columns is not None
            block = np.empty((len(self.columns), len(data.index)))
            block = layout.build(data.columns, slice(None), self.columns, block)
            return pd.DataFrame(block.T, data.index)
        coded = data.columns[layout.bases_of(self.number)]
        levels = layout.variables[self.number].levels
        if levels is not None:
            # If every row is missing, the column is plain NaN and has no codes.
            codes = getattr(coded[0], "codes", np.full(len(data.index), -1))
            return pd.Series(pd.Categorical.from_codes(codes, levels), data.index)
        return pd.DataFrame((np.asarray(coded).T - self.centers) ** self.power, data.index)


class _Term(patsy.Term):
    """A patsy term that has our label, such as ``bmi**2``.

    Its `factors` include those of the lower-order terms that it contains. A type II ANOVA needs
    them, to tell which terms contain which.
    """

    def __init__(self, label: str, factors: list[_Factor]) -> None:
        super().__init__(factors)
        self.label = label

    def name(self) -> str:
        """Return this patsy term's own label, such as "bmi**2", not one made from its factors."""
        return self.label

    __str__ = name
    __hash__ = patsy.Term.__hash__

    def __eq__(self, other: object) -> bool:
        # formulaic writes its intercept as 1.
        return super().__eq__(other) or (not self.factors and str(other) == "1")


class _DesignInfo(patsy.DesignInfo):
    """patsy's description of a design, which can also be called to build it on new rows.

    The package marginaleffects calls it if it can. Otherwise it would build the matrix from the
    formula's text, for which patsy puts the columns in another order than our coefficients.
    """

    def __call__(self, data: object) -> tuple[None, pd.DataFrame]:
        """Return None in place of a response, and the design matrix of the rows in `data`.

        The package marginaleffects calls this, and expects such a pair.
        """
        return None, patsy.build_design_matrices([self], data, return_type="dataframe")[0]


def design_info(final: FinalDesign) -> patsy.DesignInfo:
    """Return patsy's description of the selected model, from which patsy can build its matrix.

    `final` has the model's terms, codings and centres. The terms are in order of entry, each with
    the coding that it had during selection. Left to itself, patsy would sort them, and recode each
    by which others are present.
    """
    layout = final.layout
    factor_infos: dict[_Factor, patsy.FactorInfo] = {}
    subterms = [_subterm(final, term, factor_infos) for term in range(len(layout.terms))]
    members = [_members(layout, term) for term in range(len(layout.terms))]
    codings = OrderedDict()
    if layout.intercept:
        codings[_Term("Intercept", [])] = [patsy.SubtermInfo([], {}, 1)]
    for term, subterm in enumerate(subterms):
        factors = list(subterm.factors)
        for other, other_members in zip(subterms, members):
            if other_members <= members[term]:
                factors += other.factors
        codings[_Term(layout.label(term), factors)] = [subterm]
    info = _DesignInfo(final.names, factor_infos, codings)
    # statsmodels looks for these two if it is set to use formulaic.
    info.get_slice = info.slice
    info.model_spec = info
    return info


def _members(layout: Layout, term: int) -> Counter[str]:
    """Return the power of each variable in a model term, by label: a**2:b gives a: 2, b: 1.

    `term` is its number in `layout`, the description of the design matrix.
    """
    numbers = [number for number in layout.terms[term] if number >= 0]
    return Counter(layout.variables[number].factor.label for number in numbers)


def _subterm(
    final: FinalDesign, term: int, factor_infos: dict[_Factor, patsy.FactorInfo]
) -> patsy.SubtermInfo:
    """Return patsy's description of one selected term's columns: its factors and their contrasts.

    `term` is its number in `final`, the selected model. A description of each of those patsy
    factors is added to `factor_infos` in place. Variables are centred only in products and powers.
    """
    layout = final.layout
    columns = final.columns[layout.term_of(final.columns) == term]
    if len(columns) < layout.starts[term + 1] - layout.starts[term]:
        # patsy cannot leave out an aliased column, so it is given the others ready made.
        whole = _Factor(final, layout.label(term), columns=columns)
        factor_infos[whole] = patsy.FactorInfo(whole, "numerical", {}, num_columns=len(columns))
        return patsy.SubtermInfo([whole], {}, len(columns))
    powers = Counter(number for number in layout.terms[term] if number >= 0)
    factors = []
    contrasts = {}
    for number, power in powers.items():
        variable = layout.variables[number]
        centers = np.zeros(1)
        if powers.total() > 1:
            centers = layout.centers[layout.bases_of(number)]
        factor = _Factor(final, variable.factor.label, number, centers, power)
        factors.append(factor)
        if variable.levels is None:
            info = patsy.FactorInfo(factor, "numerical", {}, num_columns=len(variable.suffixes))
        else:
            info = patsy.FactorInfo(factor, "categorical", {}, categories=variable.levels)
            contrasts[factor] = patsy.ContrastMatrix(variable.contrast - centers, variable.suffixes)
        factor_infos[factor] = info
    return patsy.SubtermInfo(factors, contrasts, len(columns))


def patsy_matrix(final: FinalDesign, design: Design) -> pd.DataFrame:
    """Return the selected model's design matrix on the fitted rows, as patsy builds it.

    `final` describes the selected model. It must have been selected from `design`, the candidate
    terms with their data, whose coded columns are reused. The frame carries patsy's
    ``design_info``, unless the model has no term.
    """
    number_of = {id(variable): number for number, variable in enumerate(design.layout.variables)}
    columns: list[Array | Coded] = []
    for variable in final.layout.variables:
        columns += design.base[design.layout.bases_of(number_of[id(variable)])]
    base = _Base(columns, design.index)
    info = design_info(final)
    if not info.factor_infos:  # patsy cannot tell how many rows an intercept alone has
        return pd.DataFrame(1.0, design.index, final.names)
    return patsy.build_design_matrices([info], base, NA_action="raise", return_type="dataframe")[0]


def constraint(hypothesis: Hypothesis, names: list[str]) -> tuple[Array, Array]:
    """Read a linear hypothesis such as ``"bmi = bp"`` as the R and r of R b = r.

    `names` are the labels of the coefficients b. R has shape (constraints, coefficients), and r has
    shape (constraints, 1). Raises an FDRModelsError if patsy cannot read the hypothesis.
    """
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise FDRModelsError(
            f"Cannot read the hypothesis: {error}\nThe coefficients are {', '.join(names)}."
        ) from error
    return parsed.coefs, parsed.constants
