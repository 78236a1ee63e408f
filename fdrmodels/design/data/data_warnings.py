"""Signs that the rows or columns analysed are not those that the user meant.

Each check yields the text of its warnings, and yields nothing if all is well. None issues them.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Cells, Factor, canonical
from fdrmodels.design.coding.flat_levels import LevelRanges
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.data.side_arrays import same_groups
from fdrmodels.design.data.table import is_bracket, is_missing_mark, is_number
from fdrmodels.design.design import Design, is_whole
from fdrmodels.design.export.labels import is_as_it_stands
from fdrmodels.design.formula.row_dependence import fills_gaps_unasked
from fdrmodels.design.formula.syntax import written
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin

ONE_SLOPE = "Fitted as one slope on its codes, though its values are labelled"

_MUCH = 0.2  # warn if more than this share of the rows is dropped,
_WORTH_HAVING = 0.05  # and leaving out columns would bring back at least this share
_MOST_OF_THE_GAIN = 0.8  # name enough columns to bring back this share of what all of them would
_LONGEST_CODE = 5  # letters in a code such as EU or APAC, among which NA is no mark for missing
_MOST_LEVELS_QUOTED = 8
_FEWEST_IDS = 8  # fewer values than this are never taken for row numbers

# Punctuation to ignore in comparing levels. A+ and A-, 1.5 and 15, <5 and >5 stay distinct.
_IDLE_MARKS = re.compile(
    r"(?<!\d)[\s_.,;:!?'’\"]|[\s_.,;:!?'’\"](?!\d)|(?<=[^\W\d]) ?[-/] ?(?=[^\W\d])"
)
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")  # soft hyphens, zero-width marks
# Names such as id, row_number, subject and patientID.
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|idx|index|row(names?|id|num(ber)?)?|obs|case(id|num|no)?|subj(ect)?"
    r"|seqn|serial|unnamed: 0))|.*[a-z](ID|Id)"
)


def optional_columns(factors: Sequence[Factor], response: Factor) -> set[str]:
    """Return the names of the columns and expressions that a user could leave out of a formula.

    These are the labels of `factors`, the predictors on its right, and the data's columns that they
    read, less any column that the `response` reads.
    """
    columns = {name for factor in factors for name, _ in factor.sources}
    labels = {factor.label for factor in factors}
    return (columns | labels) - {name for name, _ in response.sources}


def rows_needing(lost: Mapping[str, Array], blamed: Sequence[str]) -> Array:
    """Count the dropped rows that come back as the `blamed` columns are left out one by one.

    `lost` has, for each column with missing values or other cause, a mask of the rows that it
    dropped from an analysis. A row comes back once all of its causes are gone. Entry k of the
    result counts the rows gained by leaving column k out of the formula as well as those before it.
    A last entry counts the rows that are lost to other causes.
    """
    places = {name: place for place, name in enumerate(blamed)}
    n_rows = max(map(len, lost.values()), default=0)
    last_cause = np.full(n_rows, -1)
    for name, gap in lost.items():
        last_cause[gap] = np.maximum(last_cause[gap], places.get(name, len(blamed)))
    return np.bincount(last_cause[last_cause >= 0], minlength=len(blamed) + 1)


def many_rows_lost(
    origin: Origin, needing: Callable[[Sequence[str]], Array], optional: Collection[str]
) -> Iterator[str]:
    """Yield a warning's text if over a fifth of the rows were dropped and predictors are to blame.

    `origin`, the description of the data, has the number of rows that each column's missing values
    dropped. `optional` names the columns that the user could leave out of the formula. Given a list
    of them, `needing` counts the rows that come back as each in turn is left out, with a last count
    of the rest. Nothing is yielded unless 5% of all rows could be regained.
    """
    total = origin.subset or origin.n_rows
    if origin.dropped <= _MUCH * total:
        return
    blamed = sorted(origin.causes.keys() & optional, key=lambda name: (-origin.causes[name], name))
    regained = np.cumsum(needing(blamed)[:-1])
    if not len(regained) or regained[-1] < _WORTH_HAVING * total:
        return
    last = int(np.argmax(regained >= _MOST_OF_THE_GAIN * regained[-1]))
    columns = [f"{name} ({origin.causes[name]:,} missing)" for name in blamed[: last + 1]]
    analysed = total - origin.dropped
    yield (
        f"Only {analysed:,} of the {total:,} rows were analysed, because a row was dropped if "
        f"the response or any candidate was missing. Leaving out {listing(columns, 12)} "
        f"would give {analysed + regained[last]:,} rows. To confirm the loss, drop those rows "
        f"first. To keep them, use {kw('missing', 'impute')}."
    )


def about_columns(
    layout: Layout, cells: Cells, value_labels: Mapping[str, Mapping[Hashable, str]]
) -> Iterator[str]:
    """Yield a warning's text for each sign that a predictor is not coded as the user meant.

    The signs are levels that look like typing slips or marks for missing, labelled category codes
    that are fitted as one slope, and a user's function that would have given values on rows dropped
    as missing. `layout` holds the formula's coded variables. `cells` has the data's columns before
    any row was dropped, or a sample of them. `value_labels` has the file's labels for each column's
    values.
    """
    coded_columns = []
    for variable in layout.variables:
        if variable.recoded:  # its first coding has been checked
            continue
        factor = variable.factor
        if variable.levels is not None:
            yield from _about_levels(variable, variable.levels)
        elif not factor.code:
            name, _ = factor.sources[0]
            labels = value_labels.get(name)
            if labels and looks_coded(cells[factor.sources[0]], labels):
                coded_columns.append(name)
        if factor.code and fills_gaps_unasked(factor, cells):
            yield (
                f"{factor.label} gives a value where its input is missing, but those rows were "
                "dropped. To keep them, compute it as a column of the data."
            )
    if coded_columns:
        first = written(coded_columns[0])
        yield (
            f"{ONE_SLOPE}: {listing(coded_columns)}. "
            f"For categories write C({first}) in its place (after a '.': '- {first} + "
            f"C({first})'). To confirm a slope, write I({first})."
        )


def _about_levels(variable: Variable, levels: Sequence[Hashable]) -> Iterator[str]:
    """Yield the text of warnings about suspect `levels` of a categorical predictor, `variable`.

    Suspect are levels that look alike ("Male" and "male"), a few words among numbers, and marks for
    a missing value such as "N/A".
    """
    factor = variable.factor
    name, kind = factor.sources[0]
    yield from _lookalikes(factor.label, levels)
    if not factor.code and kind == "text":
        yield from _words_among_numbers(name, levels)
    if is_as_it_stands(variable) and "levels=" not in factor.code:
        yield from _marks_of_missing(name, levels)


def about_response(response: Factor, levels: Sequence[Hashable]) -> Iterator[str]:
    """Yield the text of warnings about suspect `levels` of a model's categorical `response`.

    Suspect are levels that look alike ("Yes" and "yes"), and marks for a missing value such as
    "N/A".
    """
    yield from _lookalikes(response.label, levels)
    if not response.code:
        name, _ = response.sources[0]
        yield from _marks_of_missing(name, levels)


def looks_coded(values: Array, labels: Mapping[Hashable, str]) -> bool:
    """Test whether a numeric column's `values` look like codes for categories.

    `labels` has the text that the data's file gave to each value. They do if there are over two
    distinct values, and at least four in five of those are labelled in words.
    """
    distinct = set(np.unique(values[~np.isnan(values)]).tolist())
    worded = {value for value, label in labels.items() if not is_number(label)}
    return len(distinct) > 2 and len(distinct - worded) <= len(distinct) // 5


def _words_among_numbers(name: str, levels: Sequence[Hashable]) -> Iterator[str]:
    """Yield a warning's text if a few words make a column of mostly numbers categorical.

    `name` is the column's name, and `levels` are its distinct values. A range such as "3+" does not
    count as a word.
    """
    words = [repr(level) for level in levels if not (is_number(level) or is_bracket(level))]
    if words and 2 * len(words) < len(levels):
        yield (
            f"{name} is mostly numbers, but is fitted as categories because of {listing(words)}. "
            f"If that means no answer, make it missing. To confirm, write C({written(name)}) in "
            "its place."
        )


def _marks_of_missing(name: str, levels: Sequence[Hashable]) -> Iterator[str]:
    """Yield a warning's text if a categorical has a level that may mean missing, such as "N/A".

    `name` is the column's name, and `levels` are its distinct values.
    """
    marks = [level for level in levels if isinstance(level, str) and is_missing_mark(level)]
    others = [str(level) for level in levels if level not in marks]
    if "+" in others:  # then a dash is a sign, as of a test's result
        marks = [mark for mark in marks if mark.strip("-–—")]
    if all(other.isupper() and len(other) <= _LONGEST_CODE for other in others):  # EU, NA, APAC
        marks = [mark for mark in marks if mark != "NA"]
    if not marks or all(map(is_number, others)):  # a word among numbers is reported elsewhere
        return
    remedy = either("make it missing, as with read_data's ", "pass ") + kw("na_values", marks)
    quoted_levels = "[...]"
    if len(levels) <= _MOST_LEVELS_QUOTED:
        quoted_levels = str(list(levels))
    yield (
        f"{name} has {listing(map(repr, marks))}, which is fitted as a category. If it means "
        f"no answer, {remedy}. To confirm, list the levels: C({written(name)}, "
        f"levels={quoted_levels})."
    )


def _lookalikes(label: str, levels: Sequence[Hashable]) -> Iterator[str]:
    """Yield a warning's text if a categorical has `levels` that look alike: "Male" and "male".

    `label` is what the warning calls the variable.
    """
    groups = defaultdict(list)
    for level in levels:
        groups[_appearance(level)].append(repr(level))
    alike = [" and ".join(group) for group in groups.values() if len(group) > 1]
    if not alike:
        return
    if isinstance(levels[0], str):
        how = "in case, spaces or punctuation"
        remedy = "give them one spelling"
    else:
        how = "after the 12th digit"
        remedy = "round them"
    yield (
        f"{label} has levels that differ only {how}, and each is fitted apart: "
        f"{listing(alike, 4)}. If they mean the same, {remedy}."
    )


def _appearance(level: Hashable) -> str:
    """Return a categorical's `level` as text, without differences that a reader would overlook.

    Text loses its case, spaces and punctuation, except where that carries meaning, as in "A-" or
    "1.5". A float is rounded to 12 significant digits.
    """
    if isinstance(level, str):
        visible = _INVISIBLE.sub("", unicodedata.normalize("NFKC", level))
        return _IDLE_MARKS.sub("", visible).casefold()
    if isinstance(level, float):
        return f"{level:.12g}"
    return str(level)


def slopes_without_variation(
    layout: Layout, origins: Sequence[int], ranges: Mapping[int, LevelRanges]
) -> Iterator[str]:
    """Yield a warning's text if a product ``x:g`` has a slope for a level in which x is constant.

    That is so only where the formula lacks g's own term; otherwise such a level is given no column.
    `layout` has the formula's terms and coded variables. `ranges` has, for each categorical, the
    ranges of the numeric variables within its levels, and `origins` gives the key in `ranges` for
    each variable of `layout`.
    """
    flat_by_categorical = {number: level_ranges.flat() for number, level_ranges in ranges.items()}
    products = []
    for number, variable in enumerate(layout.variables):
        flat_by_numeric = flat_by_categorical.get(origins[number])
        has_full_contrasts = len(variable.suffixes) >= len(variable.levels or []) - 1
        if not flat_by_numeric or not has_full_contrasts:
            continue
        for term in np.flatnonzero((layout.terms == number).any(axis=1)).tolist():
            flat: set[Hashable] = set()
            for partner in layout.terms[term]:
                flat.update(flat_by_numeric.get(partner, ()))
            flat -= set(map(canonical, variable.flat))  # these have been given no slope
            if flat:
                where = listing(sorted(map(str, flat)))
                products.append(f"{layout.label(term)} (where {variable.factor.label} is {where})")
    if products:
        yield (
            f"The variable never varies in some levels of {listing(products)}, so a slope there "
            "only restates how that level differs from the rest. Add the factor itself to the "
            "formula."
        )


def identifiers(design: Design, terms: Sequence[int]) -> Iterator[str]:
    """Yield a warning's text for each selected variable that looks like a row number or an ID.

    `terms` are the numbers of the selected terms among those of `design`, the model's terms and
    data. Only plain numeric columns that came in through the formula's '.' (all other columns) are
    suspected.
    """
    layout = design.layout
    origin = design.origin
    numbers = np.unique(layout.terms[list(terms)])
    for number in numbers[numbers >= 0]:
        variable = layout.variables[number]
        name, _ = variable.factor.sources[0]
        if variable.factor.code or variable.levels is not None or name not in origin.dotted:
            continue
        if not _looks_like_id(name, design.base[layout.offsets[number]], origin.n_rows):
            continue
        if origin.array_columns is None:
            remedy = f"write '. - {written(name)}'; if not, '. + {written(name)}'"
        else:
            remedy = "drop it from exog"
        yield (
            f"{name} was selected, but it looks like a row number or an ID. If it is one, {remedy}."
        )


def _looks_like_id(name: str, values: Array, n_rows: int) -> bool:
    """Test whether a numeric column looks like a row number or an ID, by its name or its values.

    `name` is the column's name, `values` are those on the rows analysed, and `n_rows` is the number
    of rows in the whole data. The values must be whole, with at least 8 distinct. Unless the name
    is like "id" or "subject", they must also be closely spaced and without repeats.
    """
    # The first rows rule out most columns, without a pass over the rest.
    if len(values) < _FEWEST_IDS or not is_whole(values[:100]) or not is_whole(values):
        return False
    if _ID_NAME.fullmatch(name):
        return len(np.unique(values)) >= _FEWEST_IDS
    # Whole numbers with no repeats, packed too closely for that to be chance.
    rising = (np.diff(values) > 0).all() and np.median(np.diff(values)) <= 2
    packed = len(values) / 2 <= np.ptp(values) + 1 <= 1.25 * n_rows
    return bool(rising or (packed and len(np.unique(values)) == len(values)))


def offered_groups(design: Design, groups: Array) -> Iterator[str]:
    """Yield a warning's text if a formula's '.' made the column of clusters a candidate predictor.

    '.' stands for all other columns, so that can happen when `groups`, each analysed row's cluster,
    is given only to ``fit()``. `design` holds the model's variables and their data.
    """
    layout = design.layout
    for variable, start in zip(layout.variables, layout.offsets):
        name, _ = variable.factor.sources[0]
        if name not in design.origin.dotted or not variable.suffixes or variable.recoded:
            continue
        column = design.base[start]
        if variable.levels is not None:
            column = column.codes
        if same_groups(groups, column):
            yield (
                f"{name} holds the clusters, and '.' offers it as a candidate too. Write "
                f"'. - {written(name)}'; or to confirm, '. + {written(name)}'."
            )
