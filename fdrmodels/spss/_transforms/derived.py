"""Commands that read every case to make new variables: z-scores, ranks, codes and dummies.

Unlike COMPUTE, these run at once. Each handler takes the tokens that follow the command's name, and
a dataset whose waiting transformations have been run.
"""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, first_doubt, fold
from fdrmodels.spss._syntax.lists import check_length, need_numbers, new_name, new_names
from fdrmodels.spss._syntax.source import NameClash
from fdrmodels.spss._syntax.tokens import Tokens, Value

_RANK_FUNCTIONS = ("RANK", "NTILES", "NORMAL", "PERCENT", "PROPORTION", "RFRACTION", "N")
# For each FRACTION of RANK: the c in the estimated proportion (rank - c) / (n + 1 - 2c).
_FRACTION_OFFSETS = {"BLOM": 3 / 8, "RANKIT": 1 / 2, "TUKEY": 1 / 3, "VW": 0.0}
_MOST_TILES = 1e9
_MOST_DUMMIES = 2_000
_SCALE_FROM = 24  # distinct values, at which SPSS by default takes a variable for a scale
_SAME_VALUE = 1e-9  # the largest difference at which a stored value counts as the one computed


def _skip_variables_keyword(tokens: Tokens, data: Dataset) -> None:
    """Move past the optional /VARIABLES= before an SPSS command's opening list of variables.

    `tokens` are the command's unread words. A word that names a variable of `data` is not taken for
    the keyword.
    """
    tokens.take("/")
    if not data.has(tokens.peek().text) and tokens.maybe("VARIABLES"):
        tokens.take("=")


def _subcommands(tokens: Tokens, keywords: Sequence[str]) -> Iterator[str]:
    """Read and yield, in full, the keyword of each subcommand left in an SPSS command.

    `tokens` are the command's unread words. The caller reads a subcommand's arguments before it
    asks for the next keyword. A word that abbreviates none of `keywords` raises.
    """
    while not tokens.done:
        if not tokens.take("/"):
            keyword = tokens.keyword(keywords)
            tokens.take("=")
            yield keyword


def _groups_and_weights(tokens: Tokens, data: Dataset) -> tuple[list[Array], Array]:
    """Return the case positions in each SPLIT FILE group of `data`, and every case's weight.

    The groups leave out cases that are filtered out or have no positive weight. Without WEIGHT,
    every weight is 1. Raises if a later SORT CASES has broken up the groups; `tokens`, the words of
    the SPSS command being run, supply the line.
    """
    if data.resorted:
        raise tokens.command.error("SORT CASES overrode the SPLIT FILE. Give that again after it.")
    weights = data.weight.valid() if data.weight else np.ones(len(data.index))
    rows_in_use = np.flatnonzero(data.shown() & (weights > 0))
    return data.groups(rows_in_use), weights


def _store(
    tokens: Tokens, data: Dataset, name: str, values: Array, sources: Sequence[DataVariable]
) -> DataVariable:
    """Add to `data` a numeric variable called `name` that holds `values`, and return it.

    `sources` are the variables that it was computed from. If one is marked as unknown, because an
    earlier SPSS command could not be run, so is the new one. If the name is taken, the existing
    variable is kept and returned, provided that it has the same values, as when the data was saved
    after an earlier run. Other values raise an error, unless a source is unknown, in which case
    they cannot be compared. `tokens`, the command's words, supply the error's line.
    """
    doubt = first_doubt(sources)
    variable = data.get(name)
    if variable is None:
        variable = data.add(name)
        variable.values = values
    elif not doubt and not _has_values(variable, values):
        raise NameClash(str(tokens.command.error(f"{name!r} already exists. Choose another name.")))
    variable.taint = variable.taint or doubt
    return variable


def _has_values(variable: DataVariable, values: Array) -> bool:
    """Say whether `variable` holds `values`, to within 1e-9, and is missing where they are NaN."""
    if variable.text:
        return False
    return np.allclose(variable.values, values, rtol=0, atol=_SAME_VALUE, equal_nan=True)


def _automatic_name(data: Dataset, preferred: str, stem: str) -> str:
    """Return the name that SPSS gives a new variable of `data` that the syntax does not name.

    That is `preferred` if it is free, or else `stem` with the first free number, as in ZSC001.
    """
    name = preferred
    number = 0
    while data.has(name):
        number += 1
        name = f"{stem}{number:03d}"
    return name


def _values_in_use(variable: DataVariable, include_missing: bool) -> Array:
    """Return a `variable`'s values, with SPSS's user-missing codes NaN unless `include_missing`."""
    if include_missing:
        return variable.raw()
    return variable.valid()


# DESCRIPTIVES


def _descriptives(tokens: Tokens, data: Dataset) -> None:
    """Add to `data` the z-scores that SPSS's DESCRIPTIVES saves. No statistics are printed.

    `tokens` are the words after the command's name. With /SAVE, every numeric variable listed gets
    z-scores; without it, only those with a new name in parentheses. The mean and SD are weighted,
    and are those of the case's SPLIT FILE group. A case that is filtered out gets a missing value.
    """
    score_names = _read_score_names(tokens, data)
    saves_all = False
    missing_options: list[str] = []
    for keyword in _subcommands(tokens, ("SAVE", "MISSING", "STATISTICS", "SORT", "FORMAT")):
        if keyword == "SAVE":
            saves_all = True
        elif keyword == "MISSING":
            missing_options += tokens.keywords(("VARIABLE", "LISTWISE", "INCLUDE"))
        tokens.skip()

    include_missing = "INCLUDE" in missing_options
    columns = {variable: _values_in_use(variable, include_missing) for variable in score_names}
    listwise = list(score_names) if "LISTWISE" in missing_options else []
    groups, weights = _groups_and_weights(tokens, data)
    for variable, name in score_names.items():
        if not (name or saves_all):
            continue
        # The sum is NaN for a case that lacks any of the values it needs.
        usable = ~np.isnan(columns[variable] + sum(columns[other] for other in listwise))
        scores = _z_scores(columns[variable], weights, [group[usable[group]] for group in groups])
        name = name or _automatic_name(data, f"Z{variable.name}", "ZSC")
        saved = _store(tokens, data, name, scores, [variable, *listwise, *data.settings])
        saved.label = saved.label or _z_score_label(variable)


def _read_score_names(tokens: Tokens, data: Dataset) -> dict[DataVariable, str | None]:
    """Return each variable that SPSS's DESCRIPTIVES lists, with the name for its z-scores.

    `tokens` are the command's unread words, such as ``a (za) b``, which name variables of `data`.
    The name is None if none is given. String variables are left out.
    """
    names: dict[DataVariable, str | None] = {}
    _skip_variables_keyword(tokens, data)
    while not names or tokens.more:
        listed = data.run(tokens)
        names |= dict.fromkeys(listed)
        if tokens.take("("):
            names[listed[-1]] = new_name(tokens)
            tokens.need(")")
        tokens.take(",")
    return {variable: name for variable, name in names.items() if not variable.text}


def _z_scores(values: Array, weights: Array, groups: list[Array]) -> Array:
    """Return `values` standardised within each group, with `weights` as counts of cases.

    Each of the `groups` is an array of case positions. A case gets NaN if it is in no group, or if
    its group is constant or has a total weight of 1 or less.
    """
    scores = np.full(len(weights), np.nan)
    for rows in groups:
        x = values[rows]
        counts = weights[rows]
        if counts.sum() > 1 and np.ptp(x):
            centred = x - np.average(x, weights=counts)
            scores[rows] = centred / np.sqrt(counts @ centred**2 / (counts.sum() - 1))
    return scores


def _z_score_label(variable: DataVariable) -> str:
    """Return the label that SPSS gives a variable's z-scores, such as "Zscore(age)"."""
    if variable.label:
        return f"Zscore: {variable.label}"
    return f"Zscore({variable.name})"


# RANK


class _RankFunction(NamedTuple):
    """One thing that RANK is asked to save, such as ``/NTILES(4) INTO qa qb``.

    Attributes
    ----------
    kind
        The keyword: RANK, NTILES, NORMAL, PERCENT, PROPORTION, RFRACTION or N.
    tiles
        The number of groups for NTILES, and 0 for the others.
    names
        The names after INTO, for the ranked variables in order. There may be too few, or none.
    """

    kind: str
    tiles: float
    names: list[str]


@dataclass
class _RankOptions:
    """The subcommands of a RANK.

    Attributes
    ----------
    functions
        What is to be saved for each ranked variable.
    ties
        The rank that tied cases get: MEAN, LOW, HIGH or CONDENSE.
    offset
        The c in the estimated proportion (rank - c) / (n + 1 - 2c). It is 3/8 for Blom's formula.
    include_missing
        Whether user-missing codes are ranked like other values.
    """

    functions: list[_RankFunction]
    ties: str = "MEAN"
    offset: float = _FRACTION_OFFSETS["BLOM"]
    include_missing: bool = False


def _rank(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's RANK: add to `data` variables of ranks, or of their functions such as quartiles.

    `tokens` are the words after the command's name. Cases are ranked within their SPLIT FILE group
    and their values of the BY variables, and each counts as often as its weight says. A case that
    is filtered out or missing gets no rank.
    """
    signs = _read_ranked_variables(tokens, data)
    by_variables = data.several(tokens) if tokens.take("BY") else []
    need_numbers(tokens, [*signs, *by_variables])
    options = _read_rank_options(tokens)
    groups, weights = _groups_and_weights(tokens, data)
    for by_variable in by_variables:
        groups = _subdivide(groups, _values_in_use(by_variable, options.include_missing))

    for place, (variable, sign) in enumerate(signs.items()):
        values = sign * _values_in_use(variable, options.include_missing)
        for function in options.functions:
            results = _rank_within_groups(values, weights, groups, function, options)
            name = _automatic_name(data, function.kind[0] + variable.name[:7], function.kind[:3])
            if place < len(function.names):
                name = function.names[place]
            _store(tokens, data, name, results, [variable, *by_variables, *data.settings])


def _read_ranked_variables(tokens: Tokens, data: Dataset) -> dict[DataVariable, int]:
    """Read the variable list of SPSS's RANK, and return each variable of `data` in it with a sign.

    `tokens` are the command's unread words. The sign is 1 if the lowest value ranks first, and -1
    for (D), where the highest does.
    """
    signs: dict[DataVariable, int] = {}
    _skip_variables_keyword(tokens, data)
    while not signs or tokens.at_name:
        listed = data.several(tokens)
        sign = 1
        if tokens.take("("):
            if tokens.keyword(("A", "D")) == "D":
                sign = -1
            tokens.need(")")
        signs |= dict.fromkeys(listed, sign)
    return signs


def _read_rank_options(tokens: Tokens) -> _RankOptions:
    """Read the subcommands of SPSS's RANK from `tokens`, its unread words, and return them.

    The result says which functions of the ranks to save (plain ranks by default), how ties are
    ranked, which formula estimates proportions, and whether user-missing codes are ranked.
    """
    options = _RankOptions(functions=[])
    for keyword in _subcommands(tokens, (*_RANK_FUNCTIONS, "TIES", "FRACTION", "MISSING", "PRINT")):
        if keyword in _RANK_FUNCTIONS:
            options.functions.append(_read_rank_function(tokens, keyword))
        elif keyword == "TIES":
            options.ties = tokens.keyword(("MEAN", "LOW", "HIGH", "CONDENSE"))
        elif keyword == "FRACTION":
            options.offset = _FRACTION_OFFSETS[tokens.keyword(_FRACTION_OFFSETS)]
        elif keyword == "MISSING":
            options.include_missing = tokens.keyword(("EXCLUDE", "INCLUDE")) == "INCLUDE"
        else:
            tokens.skip()
    if not options.functions:
        options.functions.append(_RankFunction("RANK", 0, []))
    return options


def _read_rank_function(tokens: Tokens, kind: str) -> _RankFunction:
    """Read what follows a function's keyword in SPSS's RANK, such as ``(4) INTO q``.

    `tokens` are the command's unread words, and `kind` is the keyword, such as NTILES. Returns that
    keyword, the number of groups (0 if none is given) and the names after INTO. Raises unless
    NTILES has a whole number in parentheses, and any other keyword has none.
    """
    tiles = tokens.argument(default=0, low=1, high=_MOST_TILES)
    if (kind == "NTILES") != bool(tiles) or tiles % 1:
        raise tokens.error("give the number of groups with NTILES only, as in NTILES(4).")
    names = []
    if tokens.take("INTO"):
        names = new_names(tokens)
    return _RankFunction(kind, tiles, names)


def _subdivide(groups: list[Array], keys: Array) -> list[Array]:
    """Split each of the `groups` of case positions into subgroups that share a value of `keys`.

    `keys` has a value for every case. The subgroups are returned in one list, and a case whose key
    is NaN is in none.
    """
    subgroups = []
    for group in groups:
        for key in np.unique(keys[group]):
            subgroups.append(group[keys[group] == key])
    return subgroups


def _rank_within_groups(
    values: Array,
    weights: Array,
    groups: list[Array],
    function: _RankFunction,
    options: _RankOptions,
) -> Array:
    """Rank `values` within each group, as SPSS's RANK does, and return a function of each rank.

    `function` says which, such as the rank itself, a percentage or a normal score. `options` give
    the rule for ties and the formula for proportions. `weights` are counts of cases, and each of
    the `groups` is an array of case positions. A case gets NaN if it has no value or is in no
    group.
    """
    results = np.full(len(values), np.nan)
    for group in groups:
        rows = group[~np.isnan(values[group])]
        if len(rows):
            ranks = _weighted_ranks(values[rows], weights[rows], options.ties)
            results[rows] = _function_of_ranks(function, ranks, weights[rows].sum(), options.offset)
    return results


def _weighted_ranks(values: Array, weights: Array, ties: str) -> Array:
    """Return the rank of each value, when each case counts as many times as its weight.

    Tied cases all get their MEAN, LOW or HIGH rank, as `ties` says. With CONDENSE, the distinct
    values are ranked 1, 2, 3 and so on, however many cases have each.
    """
    _, level_of_case = np.unique(values, return_inverse=True)
    level_weights = np.bincount(level_of_case, weights)
    high = level_weights.cumsum()
    # A level that weighs less than one case starts where the level below it ends.
    low = high - level_weights + np.where(level_weights >= 1, 1.0, 0.0)
    rank_of_level = {
        "LOW": low,
        "HIGH": high,
        "MEAN": (low + high) / 2,
        "CONDENSE": np.arange(1.0, len(level_weights) + 1),
    }[ties]
    return np.asarray(rank_of_level[level_of_case])


def _function_of_ranks(function: _RankFunction, ranks: Array, total: float, offset: float) -> Array:
    """Return one of the functions of SPSS's RANK, such as PERCENT, of each of a group's `ranks`.

    `function` names it, and `total` is the group's sum of weights. PROPORTION is (rank - offset) /
    (total + 1 - 2 offset), where `offset` is 3/8 for Blom's formula, and NORMAL is its standard
    normal quantile. Those two are NaN where they would be out of range.
    """
    if function.kind == "RANK":
        return ranks
    if function.kind == "N":
        return np.full(len(ranks), total)
    if function.kind == "RFRACTION":
        return ranks / total
    if function.kind == "PERCENT":
        return 100 * ranks / total
    if function.kind == "NTILES":
        return np.floor(ranks * function.tiles / (total + 1)) + 1
    proportion = (ranks - offset) / (total + 1 - 2 * offset)
    proportion = np.where(proportion > 0, proportion, np.nan)
    if function.kind == "PROPORTION":
        return proportion
    return np.where(proportion < 1, ndtri(proportion), np.nan)


# AUTORECODE


def _autorecode(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's AUTORECODE: add to `data` variables that number others' distinct values from 1.

    `tokens` are the words after the command's name. The old values become the value labels.
    User-missing values get the last numbers, which are user-missing in turn. With /GROUP, all the
    listed variables share one numbering.
    """
    _skip_variables_keyword(tokens, data)
    sources = data.several(tokens)
    names = []
    options = set()
    for keyword in _subcommands(tokens, ("INTO", "DESCENDING", "GROUP", "PRINT", "BLANK")):
        if keyword == "INTO":
            names = new_names(tokens)
        elif keyword == "BLANK":
            options.add(tokens.keyword(("VALID", "MISSING")))
        else:
            options.add(keyword)
    if len(names) != len(sources):
        raise tokens.error(f"INTO needs {len(sources)} name(s), one for each variable.")
    for source, name in zip(sources, names):
        pooled = sources if "GROUP" in options else [source]
        _add_numbered_variable(tokens, data, source, name, pooled, options)


def _add_numbered_variable(
    tokens: Tokens,
    data: Dataset,
    source: DataVariable,
    name: str,
    pooled: list[DataVariable],
    options: set[str],
) -> None:
    """Add to `data` the variable `name`, in which SPSS's AUTORECODE numbers another's values.

    `source` is that other variable, whose values become the new value labels. `pooled` holds the
    variables whose distinct values share one numbering from 1, `source` among them. `options` may
    hold DESCENDING, and MISSING for /BLANK=MISSING. Raises if `pooled` mixes text with numbers, or
    if the filter hides every case of some value; `tokens`, the command's words, supply the line.
    """
    if any(variable.text != source.text for variable in pooled):
        raise tokens.error("GROUP needs variables of one type. Recode them separately.")
    columns = [variable.as_stored() for variable in pooled]
    levels = set(pd.Series(np.concatenate(columns)).dropna())
    shown_levels: set[Value] = set()
    for column in columns:
        shown_levels.update(column[data.shown()])
    if levels - shown_levels:
        raise tokens.error("the filter hides a whole category. Put FILTER OFF above this.")

    missing_levels = {level for level in levels if pooled[0].is_missing(level)}
    if "MISSING" in options and "" in levels:
        missing_levels.add("")
    valid = sorted(levels - missing_levels, key=_alphabetical, reverse="DESCENDING" in options)
    ordered = valid + sorted(missing_levels, key=_alphabetical)
    codes = {level: float(code) for code, level in enumerate(ordered, 1)}
    values = np.array([codes.get(value, np.nan) for value in columns[pooled.index(source)]])

    depends_on = list(pooled)
    if data.filter:
        depends_on.append(data.filter)
    numbered = _store(tokens, data, name, values, depends_on)
    numbered.label = source.label
    numbered.value_labels = {codes[level]: _label_of(source, level) for level in ordered}
    numbered.missing = ()
    if missing_levels:
        numbered.missing = ((len(valid) + 1.0, float(len(ordered))),)


def _alphabetical(value: Value) -> tuple[str, Value]:
    """Return the key by which SPSS's AUTORECODE sorts `value`, a string or a number.

    Text goes by its letters, and then with capitals first. Numbers go by size.
    """
    if isinstance(value, str):
        return unicodedata.normalize("NFKD", fold(value)), value
    return "", value


def _label_of(variable: DataVariable, value: Value) -> str:
    """Return the value label that an SPSS `variable` gives `value`, or else the value as text."""
    if value in variable.value_labels:
        return variable.value_labels[value]
    if isinstance(value, str):
        return value
    return f"{value:.15g}"


# SPSSINC CREATE DUMMIES


def _create_dummies(tokens: Tokens, data: Dataset) -> None:
    """Run SPSSINC CREATE DUMMIES: add to `data` a 0/1 variable for each value of those listed.

    `tokens` are the words after the command's name. The dummies are named root_1, root_2 and so on,
    where ROOTNAME gives the root, and replace any variables of those names. As in IBM's code, one
    counter numbers them all, even across different roots. So if a listed variable's values are
    unknown, because an earlier command could not be run, its dummies and all the later ones are
    marked as unknown.
    """
    sources, roots, options = _read_dummy_arguments(tokens, data)
    if len(roots) not in (1, len(sources)) or options.keys() & {"ROOTNAME2", "ROOTNAME3"}:
        raise tokens.error("only ROOTNAME1 is supported. COMPUTE the products of the dummies.")
    if options.get("ORDER") == "D":  # IBM's help reverses the numbers, and its code does not
        raise tokens.error("ORDER=D is not supported. Use ORDER=A, or COMPUTE the dummies.")
    if len(roots) == 1:
        roots = roots * len(sources)
    uses_measurement_level = "NO" not in (options.get("USEML"), options.get("USEMLS"))

    numbers = itertools.count(1)
    doubt = None
    if data.filter:
        doubt = data.filter.doubt
    for source, root in zip(sources, roots):
        doubt = doubt or source.doubt
        if doubt:
            data.expect_numbered(root, doubt)
            continue
        values = source.as_stored()
        levels = sorted(set(pd.Series(values[data.shown()]).dropna()))
        check_length(tokens, len(levels), _MOST_DUMMIES)
        if uses_measurement_level and _may_be_scale(source, levels):
            raise tokens.error(
                f"{source.name} may be a scale, which gets no dummies. Declare it NOMINAL with "
                "VARIABLE LEVEL."
            )
        for level in levels:
            dummy = data.get_or_add(f"{root}_{next(numbers)}")
            _fill_dummy(dummy, source, values, level)


def _read_dummy_arguments(
    tokens: Tokens, data: Dataset
) -> tuple[list[DataVariable], list[str], dict[str, str]]:
    """Read the ``keyword = value`` pairs of SPSSINC CREATE DUMMIES, and return three things.

    These are the variables of `data` to make dummies of, the prefixes (ROOTNAME) of the dummies'
    names, and the value of every other keyword, in capitals. `tokens` are the command's unread
    words.
    """
    sources: list[DataVariable] = []
    roots = []
    options = {}
    while not tokens.done:
        if tokens.take("/", "OPTIONS"):
            continue
        keyword = tokens.name().upper()
        tokens.need("=")
        if keyword not in ("VARIABLE", "VARIABLES", "ROOTNAME", "ROOTNAME1"):
            options[keyword] = tokens.next().key
            continue
        while tokens.at_name and tokens.peek(1).key != "=":  # up to the next keyword
            if keyword.startswith("VARIABLE"):
                sources += data.run(tokens)
            else:
                roots.append(new_name(tokens))
            tokens.take(",")
    return sources, roots, options


def _may_be_scale(variable: DataVariable, levels: Sequence[float]) -> bool:
    """Say whether SPSS may take a variable's measurement level for scale, and not for categories.

    A level that the syntax declared decides it. Otherwise a numeric variable may be a scale if its
    distinct values (`levels`) number 24 or more, or include a fraction.
    """
    if variable.text or variable.scale is not None:
        return bool(variable.scale)
    return len(levels) >= _SCALE_FROM or any(level % 1 for level in levels)


def _fill_dummy(dummy: DataVariable, source: DataVariable, values: Array, level: Value) -> None:
    """Set the variable `dummy` to 1 where `values` equal `level`, and 0 elsewhere; and label it.

    `values` are those of `source`, the categorical SPSS variable being coded. Where a numeric
    `source` is missing, by a user-missing code too, so is the dummy.
    """
    indicator = (values == level).astype(float)
    if not source.text:
        indicator = np.where(pd.isna(source.valid()), np.nan, indicator)
    dummy.values = indicator
    dummy.label = f"{source.name}={_label_of(source, level)}"
    dummy.taint = None


DERIVED: dict[str, Callable[[Tokens, Dataset], None]] = {
    "DESCRIPTIVES": _descriptives,
    "RANK": _rank,
    "AUTORECODE": _autorecode,
    "SPSSINC CREATE DUMMIES": _create_dummies,
}
