"""Parse the subcommands that ask for lists and plots of cases.

A measure is a value that the model gives each case, such as its standardised residual. It is held
with a star, as in *ZRESID, to tell it from a variable of the data.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from fdrmodels.reporting.spss_tables.history import CaseOutput
from fdrmodels.reporting.spss_tables.residuals import NAMES
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._syntax.tokens import Tokens

_LINEAR_MEASURES = (*NAMES, "DFBETA", "SDBETA", "DFFIT", "SDFIT", "COVRATIO")
_LOGISTIC_MEASURES = (
    "PRED", "PGROUP", "RESID", "DEV", "LRESID", "SRESID", "ZRESID", "LEVER", "COOK", "DFBETA",
)  # fmt: skip
_RESIDUALS_KEYWORDS = (
    "DURBIN", "HISTOGRAM", "NORMPROB", "OUTLIERS", "ID", "DEFAULTS", "POOLED", "SEPARATE",
)  # fmt: skip
_DEFAULT_MEASURE = "*ZRESID"
_EVERY_CASE = -1  # a limit that the size of any residual exceeds
_LARGEST_LIMIT = 1e9


def _read_measures(tokens: Tokens) -> tuple[str, ...]:
    """Read a list such as ``(ZRESID PRED)``, SPSS's names for residuals and fitted values.

    `tokens` are the unread words of a REGRESSION command. Each name is returned with a * before it,
    to tell it from a variable of the data. With no list, or an empty one, the result is SPSS's
    default, ``("*ZRESID",)``.
    """
    measures = []
    if tokens.take("("):
        while not tokens.take(")"):
            tokens.take("*")
            measures.append(f"*{tokens.keyword(NAMES)}")
            tokens.take(",")
    return tuple(measures) or (_DEFAULT_MEASURE,)


def _read_id(tokens: Tokens, data: Dataset, shown: CaseOutput) -> CaseOutput:
    """Read the variable after ID, whose values label the cases that an SPSS regression lists.

    `tokens` are the command's unread words, and `data` has the variable. Its name may stand in
    parentheses, as it does in REGRESSION, or bare. Returns a copy of `shown`, the lists and plots
    of cases asked for so far, with that variable set.
    """
    in_parentheses = tokens.take("(")
    name = data.one(tokens).name
    if in_parentheses:
        tokens.need(")")
    return replace(shown, id=name, extras=(*shown.extras, name))


def _read_residuals(tokens: Tokens, data: Dataset, shown: CaseOutput) -> CaseOutput:
    """Read the RESIDUALS subcommand of SPSS's REGRESSION from `tokens`, its unread words.

    Returns a copy of `shown`, the lists and plots of cases asked for so far, with these requests
    added. Any ID variable is looked up in `data`. DEFAULTS, or no keyword at all, asks for the
    Durbin-Watson statistic, a histogram, a normal probability plot and a list of the most extreme
    cases.
    """
    keywords = tokens.keywords(_RESIDUALS_KEYWORDS) if tokens.more else ["DEFAULTS"]
    for keyword in keywords:
        if keyword == "ID":
            shown = _read_id(tokens, data, shown)
        if keyword in ("DURBIN", "DEFAULTS"):
            shown = replace(shown, durbin=True)
        if keyword in ("HISTOGRAM", "DEFAULTS"):
            shown = replace(shown, histograms=shown.histograms + _read_measures(tokens))
        if keyword in ("NORMPROB", "DEFAULTS"):
            shown = replace(shown, normal_plots=shown.normal_plots + _read_measures(tokens))
        if keyword in ("OUTLIERS", "DEFAULTS"):
            shown = replace(shown, extremes=shown.extremes + _read_measures(tokens))
    return shown


def _read_linear_casewise(tokens: Tokens, data: Dataset, shown: CaseOutput) -> CaseOutput:
    """Read the CASEWISE subcommand of SPSS's REGRESSION from `tokens`, its unread words.

    Returns a copy of `shown`, the lists and plots of cases asked for so far, with this list added.
    By default it has the cases whose standardised residual is over 3 in size. `data` is not used.
    """
    shown = replace(shown, listed_by=_DEFAULT_MEASURE, beyond=3.0)
    keywords = ("OUTLIERS", "ALL", "PLOT", "DEFAULTS", "DEPENDENT", *_LINEAR_MEASURES)
    for keyword in tokens.keywords(keywords):
        if keyword == "PLOT":
            shown = replace(shown, listed_by=_read_measures(tokens)[0])
        elif keyword == "OUTLIERS":
            shown = replace(shown, beyond=tokens.argument(3, 0, _LARGEST_LIMIT))
        elif keyword == "ALL":
            shown = replace(shown, beyond=_EVERY_CASE)
        elif keyword in _LINEAR_MEASURES:
            shown = replace(shown, columns=(*shown.columns, keyword))
    return shown


def _read_logistic_casewise(tokens: Tokens, data: Dataset, shown: CaseOutput) -> CaseOutput:
    """Read the CASEWISE subcommand of SPSS's LOGISTIC REGRESSION from `tokens`, its unread words.

    Returns a copy of `shown`, the lists and plots of cases asked for so far, with this list added.
    Every case is listed unless OUTLIERS limits the list to studentised residuals over some size,
    which is 2 if the keyword gives none. `data` is not used.
    """
    shown = replace(shown, listed_by="*SRESID")
    for keyword in tokens.keywords(("OUTLIERS", *_LOGISTIC_MEASURES)):
        if keyword == "OUTLIERS":
            shown = replace(shown, beyond=tokens.argument(2, 0, _LARGEST_LIMIT))
        else:
            shown = replace(shown, columns=(*shown.columns, keyword))
    return shown


def _read_axis(tokens: Tokens, data: Dataset) -> str:
    """Read one axis of a SCATTERPLOT in SPSS's REGRESSION, and return the name of what it shows.

    `tokens` are the command's unread words. The name is that of a numeric variable of `data`, or it
    starts with * and is a value that the model gives each case, such as *ZRESID.
    """
    if tokens.take("*"):
        return f"*{tokens.keyword(NAMES)}"
    return data.one(tokens, numeric=True).name


def _read_scatterplot(tokens: Tokens, data: Dataset, shown: CaseOutput) -> CaseOutput:
    """Read the pairs, such as ``(*ZRESID, age)``, in the SCATTERPLOT of SPSS's REGRESSION.

    `tokens` are the command's unread words, and a name with no * is a variable of `data`. Returns a
    copy of `shown`, the lists and plots of cases asked for so far, with these plots added.
    """
    while tokens.more:
        tokens.need("(")
        vertical = _read_axis(tokens, data)
        tokens.take(",")
        horizontal = _read_axis(tokens, data)
        tokens.take(",")
        tokens.need(")")
        pair = (vertical, horizontal)
        variables = tuple(name for name in pair if not name.startswith("*"))
        shown = replace(shown, pairs=(*shown.pairs, pair), extras=shown.extras + variables)
    return shown


def _read_partialplot(tokens: Tokens, data: Dataset, shown: CaseOutput) -> CaseOutput:
    """Read the predictors in the PARTIALPLOT of SPSS's REGRESSION, which get partial plots.

    `tokens` are the command's unread words, which name variables of `data`. Returns a copy of
    `shown`, the lists and plots of cases asked for so far, with those names set. ALL, or no list,
    is held as an empty tuple, which stands for every predictor.
    """
    if not tokens.more or tokens.take("ALL"):
        return replace(shown, partial=())
    return replace(shown, partial=tuple(variable.name for variable in data.several(tokens)))


# Each reader takes the requests so far, and returns them with those of its subcommand added.
READERS: dict[str, Callable[[Tokens, Dataset, CaseOutput], CaseOutput]] = {
    "RESIDUALS": _read_residuals,
    "CASEWISE": _read_linear_casewise,
    "SCATTERPLOT": _read_scatterplot,
    "PARTIALPLOT": _read_partialplot,
    "LOGISTIC CASEWISE": _read_logistic_casewise,
    "ID": _read_id,
}
