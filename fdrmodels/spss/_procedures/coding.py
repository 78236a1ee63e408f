"""Code categorical variables by SPSS's contrasts, and explain the coding in a summary's notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.coding.factors import spellings_of
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.data.table import is_missing_mark
from fdrmodels.spss._procedures.commands import (
    Contrast,
    NomregCommand,
    Procedure,
    contrasts_by_name,
    missing_treatment,
)
from fdrmodels.spss._syntax.tokens import Value

MOST_LISTED = 20  # categories in a note or an error
_MOST_POLYNOMIAL = 20  # categories; past this the powers lose their digits
_CODING_DECIMALS = 14  # beyond which a coding matrix holds only rounding error
_STRING_BYTES = 8  # the start of a string, by which SPSS tells its categories apart


def check_coding(procedure: Procedure) -> None:
    """Raise if `procedure`, a parsed SPSS regression, codes its predictors in an unsupported way.

    Those ways are the SPECIAL contrast, and ORIGIN (no intercept) together with a categorical
    predictor or with PAIRWISE deletion.
    """
    for name, contrast in contrasts_by_name(procedure).items():
        if contrast.kind == "SPECIAL":
            raise FDRModelsError(
                f"the SPECIAL contrast of {name} is not supported. COMPUTE its columns instead."
            )
        if procedure.origin:
            raise FDRModelsError(
                f"ORIGIN with the categorical {name} is not supported. COMPUTE its columns instead."
            )
    if procedure.origin and missing_treatment(procedure) == "PAIRWISE":
        raise FDRModelsError("ORIGIN with PAIRWISE is not supported. Use LISTWISE.")


def sorted_levels(column: pd.Series) -> list[Value]:
    """Return the distinct values of a column in ascending order, with whole numbers as ints."""
    levels: list[Value] = []
    for value in sorted(column.unique().tolist()):
        if isinstance(value, float) and value.is_integer():
            levels.append(int(value))
        else:
            levels.append(value)
    return levels


def ordered_outcomes(procedure: NomregCommand, response: pd.Series) -> list[Value]:
    """Return the categories in `response`, in the order that an SPSS NOMREG's ORDER names.

    `procedure` is the parsed command. The order is ascending, descending, or that in which the
    categories first occur.
    """
    outcomes = sorted_levels(response)
    if procedure.order == "DATA":
        as_they_occur = list(dict.fromkeys(response))
        return sorted(outcomes, key=as_they_occur.index)
    if procedure.order == "DESCENDING":
        return outcomes[::-1]
    return outcomes


def format_level(level: Value) -> str:
    """Return `level`, a category's code, as text. A number gets no trailing zeros."""
    if isinstance(level, str):
        return level
    return f"{level:.15g}"


def name_of(variable: Variable) -> str:
    """Return the name of the data's column that `variable`, a coded predictor, is computed from.

    In a model built from SPSS syntax, each predictor has exactly one such column.
    """
    return str(variable.factor.sources[0][0])


def quoted(name: str) -> str:
    """Return a column's `name` quoted for a model formula, so that it may hold any character."""
    if "`" in name:
        return f"Q({name!r})"
    return f"`{name}`"


def _reference_position(contrast: Contrast, n_levels: int) -> int:
    """Return the position, from 0, of an SPSS `contrast`'s reference category among sorted ones.

    There are `n_levels` categories, and the default is the last. Raises if the contrast names a
    position past that.
    """
    if contrast.reference is None:
        return n_levels - 1
    if contrast.reference > n_levels:
        raise FDRModelsError(
            f"CONTRAST names category {contrast.reference} of {contrast.variable}, which has "
            f"{n_levels} on the cases analysed. Give its position among the sorted values."
        )
    return contrast.reference - 1


def _coding_matrix(contrast: Contrast, n_levels: int) -> Array:
    """Return the matrix that codes `n_levels` categories by an SPSS `contrast`, such as HELMERT.

    It is (n_levels, n_levels - 1), with a row for each category. SPSS defines most contrasts by
    what each coefficient estimates, as weights on the categories' effects. The coding that gives
    such coefficients is the pseudo-inverse of those weights. INDICATOR and SPECIAL are not handled
    here.
    """
    if contrast.kind == "POLYNOMIAL":
        return _polynomial_coding(contrast, n_levels)
    coding = np.linalg.pinv(_contrast_weights(contrast, n_levels))
    return np.round(coding, _CODING_DECIMALS) + 0.0  # adding 0 turns -0.0 into 0.0


def _contrast_weights(contrast: Contrast, n_levels: int) -> Array:
    """Return what each coefficient of an SPSS `contrast` estimates, as weights on categories.

    The result is (n_levels - 1, n_levels), for `n_levels` categories. A coefficient compares one
    category's effect with the mean of all (DEVIATION), the reference (SIMPLE), the mean of the
    earlier ones (DIFFERENCE), the mean of the later ones (HELMERT), or the next one (REPEATED).
    """
    unit = np.eye(n_levels)
    reference = _reference_position(contrast, n_levels)
    others = np.delete(unit, reference, axis=0)
    weights = {
        "DEVIATION": others - 1 / n_levels,
        "SIMPLE": others - unit[reference],
        "DIFFERENCE": [unit[k] - unit[:k].mean(axis=0) for k in range(1, n_levels)],
        "HELMERT": [unit[k] - unit[k + 1 :].mean(axis=0) for k in range(n_levels - 1)],
        "REPEATED": unit[:-1] - unit[1:],
    }
    return np.array(weights[contrast.kind])


def _polynomial_coding(contrast: Contrast, n_levels: int) -> Array:
    """Return the orthonormal polynomials that code `n_levels` categories for SPSS's POLYNOMIAL.

    The result is (n_levels, n_levels - 1), with a column for each degree from 1 up. The categories
    are evenly spaced unless `contrast` gives a score for each. Raises unless there is one distinct
    score for each category, or if there are over 20 categories.
    """
    spacing = contrast.numbers or tuple(range(n_levels))
    if len(set(spacing)) != n_levels or len(spacing) != n_levels or n_levels > _MOST_POLYNOMIAL:
        raise FDRModelsError(
            f"POLYNOMIAL takes up to {_MOST_POLYNOMIAL} categories, with a different number "
            f"for each, and {contrast.variable} has {n_levels}. Correct the list, or the contrast."
        )
    # Legendre polynomials on [-1, 1] are far better conditioned than plain powers.
    scores = np.array(spacing) / np.abs(spacing).max()
    scores = 2 * (scores - scores.min()) / np.ptp(scores) - 1
    q, r = np.linalg.qr(np.polynomial.legendre.legvander(scores, n_levels - 1))
    return np.asarray(q * np.sign(np.diag(r)))[:, 1:]


def categorical_expression(contrast: Contrast, levels: Sequence[Value]) -> str:
    """Return the ``C(...)`` expression by which a formula codes a variable with an SPSS contrast.

    `levels` are the variable's sorted values on the cases analysed. Raises if there are too many,
    or if the contrast does not fit their number.
    """
    name = contrast.variable
    n_levels = len(levels)
    if n_levels > limits.LEVELS:
        raise FDRModelsError(
            f"{name} has {n_levels:,} categories, past the limit of {limits.LEVELS:,}. Merge some."
        )
    arguments = [quoted(name)]
    if n_levels != 1:
        if contrast.kind == "INDICATOR":
            reference = levels[_reference_position(contrast, n_levels)]
            arguments.append(f"Treatment({reference!r})")
        else:
            arguments.append(str(_coding_matrix(contrast, n_levels).tolist()))
    # List the levels, or a formula would merge similar spellings and query marks such as "NA".
    has_similar_spellings = len(spellings_of(levels)) < n_levels
    if has_similar_spellings or any(map(is_missing_mark, levels)):
        arguments.append(f"levels={levels}")
    return f"C({', '.join(arguments)})"


def column_suffixes(procedure: Procedure, variable: Variable) -> tuple[str, ...]:
    """Return what follows the name of a categorical `variable` in each of its columns, as in SPSS.

    `procedure` is the parsed regression command. NOMREG gives the category's code, as in
    ``race[2]``. The other commands number the columns, as in ``race(1)``.
    """
    n_columns = len(variable.suffixes)
    if isinstance(procedure, NomregCommand):  # whose reference is always the last category
        levels = list(variable.levels or ())[:n_columns]
        return tuple(f"[{format_level(level)}]" for level in levels)
    return tuple(f"({number})" for number in range(1, n_columns + 1))


def coding_notes(
    procedure: Procedure,
    levels: Mapping[str, Sequence[Value]],
    value_labels: Mapping[str, Mapping[Value, str]],
) -> list[str]:
    """Return sentences, for a summary, on how an SPSS regression codes its categorical predictors.

    `procedure` is the parsed command. There is a sentence for each such predictor, and then a
    caution for each string whose categories SPSS would merge, since they share their first 8 bytes.
    `levels` has each predictor's sorted values, and `value_labels` any labels for them, both by the
    predictor's name.
    """
    contrasts = contrasts_by_name(procedure)
    notes = []
    for name, contrast in contrasts.items():
        labels = value_labels.get(name, {})
        if isinstance(procedure, NomregCommand):
            notes.append(_nomreg_legend(name, levels[name], labels))
        else:
            notes.append(_legend(contrast, levels[name], labels))
    for name in contrasts:
        if _spss_would_join(levels[name]):
            notes.append(
                f"Some categories of {name} share their first 8 bytes. They stay apart here, but "
                "SPSS cuts strings to that length and would join them. AUTORECODE keeps them apart "
                "in both."
            )
    return notes


def _spss_would_join(levels: Sequence[Value]) -> bool:
    """Say whether any two of a predictor's `levels` are strings with the same first 8 bytes.

    SPSS would treat those as one category.
    """
    strings = [level for level in levels if isinstance(level, str)]
    starts = {string.encode(errors="replace")[:_STRING_BYTES].rstrip() for string in strings}
    return len(starts) < len(strings)


def _legend(contrast: Contrast, levels: Sequence[Value], labels: Mapping[Value, str]) -> str:
    """Return a sentence on the coding of a categorical predictor in an SPSS logistic or Cox model.

    `contrast` names the predictor and its coding. For INDICATOR and SIMPLE the sentence says which
    category each numbered column marks, and which is the reference. `levels` are the sorted
    categories, and each is shown by its entry in `labels` if it has one.
    """
    name = contrast.variable
    categories = [labels.get(level, str(level)) for level in levels]
    if contrast.kind not in ("INDICATOR", "SIMPLE") or len(levels) < 2:
        kind = contrast.kind.lower()
        return f"{name} has {kind} contrasts over {listing(categories, MOST_LISTED)}."
    reference = _reference_position(contrast, len(levels))
    others = np.delete(categories, reference)
    columns = [f"{name}({number}) marks {category}" for number, category in enumerate(others, 1)]
    return f"{listing(columns, MOST_LISTED)}; the reference category is {categories[reference]}."


def _nomreg_legend(name: str, levels: Sequence[Value], labels: Mapping[Value, str]) -> str:
    """Return a note that gives the reference category of the factor `name` in SPSS's NOMREG.

    `levels` are the factor's sorted codes, of which the last is the reference. The note also
    explains each code that has a value label in `labels`.
    """
    row_names = {level: f"[{name}={format_level(level)}]" for level in levels}
    reference = f"{row_names[levels[-1]]} is the reference category, whose B is 0."
    meanings = [f"{row_names[level]} is {labels[level]}" for level in levels if level in labels]
    if not meanings:
        return reference
    return f"{listing(meanings, MOST_LISTED)}. {reference}"
