"""Decides what the summary of a selection says: its tables, and the notes under them.

`tables` and `notes` come first, and their steps follow in the order of the printed page. Each
takes a record, which holds the facts of a fit whether it has just been made or was loaded from a
model file. All that is made here is plain text, which `document.py` lays out.
"""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdrmodels import _progress
from fdrmodels._errors import listing
from fdrmodels._numbers import count, number, probability
from fdrmodels._spelling import either
from fdrmodels._types import Array
from fdrmodels.design.roles import ROLES
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation.coefficients import (
    RATIOS,
    figures,
    is_of_basis,
    is_ratio,
    overall,
)
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import Evidence, many
from fdrmodels.reporting import discoveries, term_rows, validation
from fdrmodels.reporting.document import TextTable, as_text

_STEPS_PAST_STOP = 3  # the steps of the path that are shown although they were not made
_LARGE_SEARCH = 1_000_000  # cases times candidates, from which each further step is a wait

_LONGEST_FORMULA = 200  # in characters
_MOST_STEPS = 24  # that are printed; a longer path loses its middle
_LAST_STEPS = 8
_MOST_KEPT_TERMS_LISTED = 30
_OPTIONS_SHOWN_ELSEWHERE = ("stop", "direction", "scale", "search", "split", "start")
_DEFAULTS_NOT_SHOWN = {"test": "classical", "max_p": 1.0, "tolerance": 1e-10}
_LIMIT_COLUMNS = slice(5, 7)  # where the table of coefficients has its confidence limits


class SummaryTables(NamedTuple):
    """The tables of a summary, arranged for readers and for programs.

    Attributes
    ----------
    printed
        The tables that a reader sees, in order. Odds ratios and their like are merged into the
        table of coefficients, and a long path or list of findings is shortened.
    complete
        The same for a CSV file: with every row, each coefficient's own name, and the labels.
    by_position
        The tables that programs unpack from statsmodels' ``Summary.tables``: the overview, the
        path, the coefficients, and any ratios in a table of their own.
    """

    printed: list[TextTable]
    complete: list[TextTable]
    by_position: list[TextTable]


def tables(record: Record, alpha: float = 0.05) -> SummaryTables:
    """Return the tables of the summary of the fitted model `record`, as three lists.

    The first is for printing: an overview, the steps of the search, the coefficients with any odds
    or other ratios, the chance that each selected term is real, and the latest validation and
    evaluation. The second is the same in full. The third is for programs that index statsmodels'
    ``Summary.tables``: the overview, the steps, the coefficients, and any ratios by themselves.
    Intervals have the level 1 - `alpha`. A table that would have no rows is left out.
    """
    overview = _overview_table(record)
    path = _path_table(record)
    coefficients, ratios = _coefficient_and_ratio_tables(record, alpha)

    assessments = validation.tables(record)
    of_splines = {name for name, is_so in zip(record.final.names, is_of_basis(record)) if is_so}
    printed = [
        overview,
        _without_middle(path),
        term_rows.nested(_merge_ratios(coefficients, ratios, of_splines), record),
        discoveries.table(record, shortened=True),
        *assessments,
    ]
    complete = [
        overview,
        path,
        _merge_ratios(coefficients, ratios, of_splines),
        discoveries.table(record),
        legend(record),
        *assessments,
    ]

    by_position = [overview, path, coefficients]
    if ratios is not None:
        by_position.append(ratios)

    return SummaryTables(
        printed=[table for table in printed if table.rows],
        complete=[table for table in complete if table.rows],
        by_position=[table for table in by_position if table.rows],
    )


def notes(record: Record) -> list[str]:
    """Return the notes printed under the tables in the summary of the fitted model `record`.

    The warnings come first, each beginning "WARNING: ". The rest say what a reader must know to
    read the tables, such as which selected terms to doubt and whether the p-values can be trusted.
    """
    about = record.about
    return [
        *(f"WARNING: {warning}" for warning in about.warnings),
        *_notes_on_the_search(record),
        *about.cautions,
        *about.failed_checks,
        *discoveries.notes(record),
        *_notes_on_the_pvalues(record),
        *about.notes,
    ]


def next_step(record: Record) -> str:
    """Return the last note in the summary of the fitted model `record`: what to do next.

    It suggests writing a report and perhaps validating the model; or, if no term was selected, what
    that means.
    """
    if record.about.selecting and not record.selected:
        return "Next: nothing was selected. Report that, but not as proof of no effect."
    report = either("report('model.docx')", "--report")
    advice = f"Next: {report} writes this up"
    cross_validate = either("validate(cv=10)", "--cv 10")
    if record.validation is None and record.evaluation is None:
        advice += f"; {cross_validate} tests the fit"
    elif record.validation and not record.validation.folds and record.about.selecting:
        advice += f"; {cross_validate} errs less"
    return f"{advice}."


def text(record: Record, issued: Container[str] = ()) -> str:
    """Return the whole summary of the fitted model `record` as plain text.

    This spares the wait for importing statsmodels. `issued` has the warnings that were printed just
    above the summary. Its first note counts them, and they are not repeated.
    """
    with _progress.task("Summarising"):
        all_notes = notes(record)
        printed = tables(record).printed
    shown = [note for note in all_notes if note.removeprefix("WARNING: ") not in issued]
    n_issued = len(all_notes) - len(shown)
    if n_issued:
        shown.insert(0, f"First read the {many(n_issued, 'warning')} printed separately (stderr).")
    return as_text(printed, [*shown, next_step(record)])


# The overview


def _overview_table(record: Record) -> TextTable:
    """Return the first table in the summary of the fitted model `record`.

    It has a line for each fact, such as the formula, the stopping rule, the number of cases and the
    AIC. A fact that does not apply to the model has no line.
    """
    about = record.about
    fit_statistics = record.estimates.stats
    facts = {
        "Formula": _shorten_formula(about.request),
        "Event": _describe_event(about),
        "Family": record.family.presentation.description,
        "Rule": _describe_rule(about),
        "Search": about.search,
        "Error variance": about.variance,
        "Observations": _describe_observations(about, fit_statistics),
        "Imputations": _describe_imputations(record),
        **_describe_roles(record.roles),
        "Kept": listing(about.keep, _MOST_KEPT_TERMS_LISTED),
        "Selected": _describe_number_selected(record),
        **record.family.presentation.fit_rows(record.estimates, record.measures),
        "Overall test": _describe_overall_test(record),
        "AIC": number((record.measures | dict(fit_statistics)).get("aic", np.nan), 6),
    }
    response = about.response
    if any(about.variable_labels.get(name) for name, _ in record.response.factor.sources):
        response = term_rows.with_label(response, about.labeller.factor(response))
    title = f"{record.family.title} of {response}"
    if about.procedure.selects:
        title += ", with selected terms"
    return TextTable.of_facts(title, facts)


def _shorten_formula(formula: str) -> str:
    """Return a formula on one line, with "[...]" in place of its middle if it is very long."""
    formula = " ".join(formula.split())
    if len(formula) <= _LONGEST_FORMULA:
        return formula
    start = re.sub(r"[\w.]+$", "", formula[: _LONGEST_FORMULA - 50])  # so that no name is cut
    end = re.sub(r"^[\w.]+", "", formula[-40:])
    return f"{start.strip()} [...] {end.strip()}"


def _describe_event(about: FitMetadata) -> str:
    """Return which value of a binary response is the event, as in "died = 1 (Yes)".

    `about` holds the facts of the fit. The result is "" if they name no event.
    """
    if not about.event_label:
        return ""
    event = f"{about.response} = {about.event or 1}"
    if about.event_label != about.event:
        event += f" ({about.event_label})"
    return event


def _describe_rule(about: FitMetadata) -> str:
    """Return a summary's line on the rule that stopped a stepwise search.

    It has the rule's title, its short name, and its options such as q = 0.05, all from `about`, the
    facts of the fit. An option is left out if another line shows it, if it has a default that needs
    no mention, or if it concerns removals in a search that removes nothing.
    """
    options = dict(about.options)
    can_remove = (
        "p_remove" in options or "f_remove" in options or options.get("direction") == "backward"
    )
    if not can_remove:
        options.pop("removal", None)

    parts = [f"{about.rule} ({about.method})"]
    for name, value in options.items():
        if name in _OPTIONS_SHOWN_ELSEWHERE or _DEFAULTS_NOT_SHOWN.get(name) == value:
            continue
        if isinstance(value, float):
            parts.append(f"{name} = {value:g}")
        else:
            parts.append(f"{name} = {value}")
    return ", ".join(parts)


def _describe_observations(about: FitMetadata, fit_statistics: Mapping[str, float]) -> str:
    """Return a summary's line on the number of cases, as in "442 (3 rows dropped)".

    It also counts any events and clusters, and the cases used to select and to estimate if the
    sample was split. `about` holds the facts of the search, and `fit_statistics` the final model's
    "nobs" and "events".
    """
    description = count(about.nobs)
    if about.dropped:
        description += f" ({about.dropped:,} rows dropped)"
    if "split" in about.options:
        to_select = count(about.nobs_searched)
        to_estimate = count(fit_statistics["nobs"])
        description += f": {to_select} to select, {to_estimate} to estimate"
    if "events" in fit_statistics:
        description += f", {count(fit_statistics['events'])} events"
    if about.in_units:
        description += f", {about.in_units}"
    return description


def _describe_imputations(record: Record) -> str:
    """Return a summary's line on how many multiple imputations the estimates pool.

    It is "" if the fitted model `record` used none.
    """
    pooling = record.estimates.pooling
    if not pooling:
        return ""
    return f"{pooling.count}, pooled; fmi is the fraction of missing information"


def _describe_roles(roles: Mapping[str, str | None]) -> dict[str, str]:
    """Return a summary's lines on the columns used as weights, clusters, offset and so on.

    `roles` maps each such use, such as "weights", to its column's name, or to None where the user
    passed an array. The result maps a line's heading to its text.
    """
    return {ROLES[role].heading: column or "given as an array" for role, column in roles.items()}


def _describe_number_selected(record: Record) -> str:
    """Return how many terms the fitted model `record` selected, as "7 of 64 candidates".

    The result is "" if its method enters every term, with no selection.
    """
    if not record.about.procedure.selects:
        return ""
    return f"{len(record.selected):,} of {record.about.m:,} candidates"


def _describe_overall_test(record: Record) -> str:
    """Return the test that all slopes are 0, as in "F(2, 97) = 5.120, p = 0.00769".

    Brackets at the end name the kind of test, and say if it ignores the selection of terms. The
    result is "" if the fitted model `record` has no such test.
    """
    test = overall(record)
    if test is None:
        return ""

    if np.isinf(test.df_den):
        distribution = f"chi2({count(test.df)})"
    else:
        distribution = f"F({count(test.df)}, {count(test.df_den)})"
    description = f"{distribution} = {number(test.statistic)}, {_state_pvalue(test.pvalue)}"

    remarks = []
    if test.kind:
        remarks.append(test.kind)
    if record.about.ignores_selection:
        remarks.append("ignoring the selection")
    if remarks:
        description += f" ({', '.join(remarks)})"
    return description


def _state_pvalue(pvalue: float) -> str:
    """Return a p-value as a statement: "p = 0.0123", or "p < 1e-300" for the very smallest."""
    shown = probability(pvalue)
    if shown[0] == "<":
        return f"p < {shown[1:]}"
    return f"p = {shown}"


# The selection path


def steps_shown(about: FitMetadata) -> int:
    """Return the most steps of the search that `about` describes to show in a table of its path.

    They are the steps that were made, and three more. A large search shows only one more, the step
    that it refused, since any others would have to be searched for.
    """
    if about.nobs_searched * about.m >= _LARGE_SEARCH:
        return about.taken + 1
    return about.taken + _STEPS_PAST_STOP


def _path_table(record: Record) -> TextTable:
    """Return the summary's table of the stepwise search behind the fitted model `record`.

    It has a row for each step that was made, and for one to three that were not. A dashed line
    marks the stop, and the footer gives the reason for it.
    """
    about = record.about
    most_steps = steps_shown(about)
    steps = record.first_step_columns(most_steps)
    has_removals = "remove" in steps["action"].tolist()

    title = "Selection path"
    if has_removals:
        title += " (+ enters, - leaves)"
    columns = _path_columns(steps, about, has_removals)
    footer = f"Stopped {about.where_stopped}: {about.ending}."
    if len(steps["term"]) == most_steps:
        footer += f" {_where_the_path_is()}"
    return TextTable.of_columns(title, columns, ("Term", "Test"), cut=about.taken, footer=footer)


def _without_middle(path: TextTable) -> TextTable:
    """Return the table of a search's `path`; if it has over 24 steps, only its first and last."""
    n_hidden = len(path.rows) - _MOST_STEPS + 1
    if n_hidden <= 1:
        return path
    first = _MOST_STEPS - _LAST_STEPS - 1
    gap = ["", f"({n_hidden:,} more steps)", *[""] * (len(path.header) - 2)]
    rows = [*path.rows[:first], gap, *path.rows[-_LAST_STEPS:]]
    footer = path.footer
    if not footer.endswith(_where_the_path_is()):
        footer += f" {_where_the_path_is()}"
    return replace(path, rows=rows, cut=(path.cut or 0) - n_hidden + 1, footer=footer)


def _where_the_path_is() -> str:
    """Return the sentence that tells the user where to find every step of the search."""
    return f"{either('.path', '--json')} has every step."


def _path_columns(
    steps: Mapping[str, Array], about: FitMetadata, has_removals: bool
) -> dict[str, list[str]]:
    """Return the cells of each column, by heading, for a summary's table of search steps.

    `steps` has the columns of the path for the steps to show, and `about` names the search's method
    and test statistic. A column that the method does not compute is empty. If the search
    `has_removals`, a sign before each term says whether it enters or leaves.
    """
    values = {name: column.tolist() for name, column in steps.items()}

    signs = {}
    threshold_heading = "p-to-enter"
    if has_removals:
        signs = {"enter": "+ ", "remove": "- "}
        threshold_heading = "Threshold"
    terms = [signs.get(action, "") + term for action, term in zip(values["action"], values["term"])]

    if about.procedure.evidence is Evidence.PVALUES:
        qvalues = [probability(qvalue) for qvalue in values["qvalue"]]
    else:  # these q-values come from counts, so a 0 is exact and no underflow
        qvalues = [_format_level(qvalue) for qvalue in values["qvalue"]]

    return {
        "Step": [str(step) for step in range(1, len(terms) + 1)],
        "Term": terms,
        "df": [str(df) for df in values["df"]],
        about.statistic or "Statistic": [number(value) for value in values["statistic"]],
        "p-value": [probability(pvalue) for pvalue in values["pvalue"]],
        "Test": _deciding_tests(steps),
        threshold_heading: [_format_level(level) for level in values["p_to_enter"]],
        "Penalty": [number(penalty) for penalty in values.get("lambda", [])],
        "Above least": [f"{excess:.2f}" for excess in values.get("criterion", [])],
        "Est. FSR": [f"{rate:.3f}" for rate in values.get("fsr", [])],
        "q-value": qvalues,
        "R-sq": [f"{abs(rsquared):.4f}" for rsquared in values["rsquared"]],
    }


def _deciding_tests(steps: Mapping[str, Array]) -> list[str]:
    """Return "robust" or "classical" for each step: whichever test gave the larger p-value.

    `steps` has the columns of a stepwise search's path. The list is empty unless a term had to
    pass both the classical test and one with a sandwich variance.
    """
    if "robust_pvalue" not in steps:
        return []
    robust_decides = steps["robust_pvalue"] > steps["classical_pvalue"]
    return list(np.where(robust_decides, "robust", "classical"))


def _format_level(level: float) -> str:
    """Format `level`, a threshold for p-values or a q-value, as a p-value is formatted.

    But an exact zero is "0", where a p-value would be "<1e-300".
    """
    if level == 0:
        return "0"
    return probability(level)


# The coefficients


def _coefficient_and_ratio_tables(
    record: Record, alpha: float
) -> tuple[TextTable, TextTable | None]:
    """Return a summary's table of coefficients, and the table of their exponentials.

    `record` is the fitted model. The second is None unless the exponentials are ratios, such as
    odds ratios or hazard ratios. Both have confidence limits at the level 1 - `alpha`.
    """
    values = figures(record, alpha)
    limit_headings = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    coefficients = _coefficient_table(record, values, limit_headings)
    ratio_name = record.family.wording.ratio
    if not ratio_name:
        return coefficients, None
    return coefficients, _ratio_table(record, values, ratio_name, limit_headings)


def _coefficient_table(
    record: Record, values: Mapping[str, Array], limit_headings: list[str]
) -> TextTable:
    """Return a summary's table of each coefficient's estimate, error, test and interval.

    `record` is the fitted model. `values` has its arrays "coef", "std_err", "pvalue", "lower" and
    "upper", and `limit_headings` head the last two, the confidence limits. Further columns give
    each coefficient's own df, and the fraction of missing information (fmi), where the fit has
    them.
    """
    estimates = record.estimates
    statistic = "z" if np.isinf(estimates.df) else "t"
    errors = [number(error) for error in values["std_err"]]
    header = ["Term", "coef", "std err", statistic, f"P>|{statistic}|", *limit_headings]
    columns = [
        list(record.final.names),
        [_format_estimate(coefficient, 5) for coefficient in values["coef"]],
        errors,
        [number(tvalue, 3) for tvalue in estimates.tvalues],
        [probability(pvalue) for pvalue in values["pvalue"]],
        [number(limit) for limit in values["lower"]],
        [number(limit) for limit in values["upper"]],
    ]
    if estimates.dfs is not None:
        header.append("df")
        columns.append(_format_beside_errors(estimates.dfs, errors, decimals=1))
    if estimates.pooling:
        header.append("fmi")
        columns.append(_format_beside_errors(estimates.fmi, errors, decimals=2))

    title = "Coefficients"
    if estimates.label != "nonrobust":
        title += f" ({estimates.label})"
    rows = [[column[place] for column in columns] for place in record.final.by_equation]
    return TextTable(title, header, rows, align="l" + "r" * (len(header) - 1))


def _ratio_table(
    record: Record, values: Mapping[str, Array], ratio_name: str, limit_headings: list[str]
) -> TextTable:
    """Return a summary's table of odds ratios, hazard ratios or the like, with intervals.

    `record` is the fitted model, and `values` holds, by name, arrays of its exponentiated
    coefficients and their limits. `ratio_name` heads the ratios, and `limit_headings` their lower
    and upper confidence limits. A coefficient whose exponential is no ratio, such as the intercept,
    has no row.
    """
    names = record.final.names
    ratios, lower, upper = (values[key] for key in RATIOS)
    order = record.final.by_equation
    rows = []
    for place in order[is_ratio(record)[order]]:
        ratio = _format_estimate(ratios[place], 4)
        rows.append([names[place], ratio, number(lower[place]), number(upper[place])])
    return TextTable(f"{ratio_name}s", ["Term", ratio_name, *limit_headings], rows, align="lrrr")


def _merge_ratios(
    coefficients: TextTable, ratios: TextTable | None, of_splines: Container[str]
) -> TextTable:
    """Return the table `coefficients` with the table of odds or other `ratios` merged in.

    Each coefficient's two confidence limits are replaced by three cells: its ratio and the ratio's
    limits. They are blank for one that has no ratio, such as the intercept or those named
    in `of_splines`. If there are no ratios
    at all, the table comes back unchanged.
    """
    if ratios is None or not ratios.rows:
        return coefficients

    header = list(coefficients.header)
    header[_LIMIT_COLUMNS] = ratios.header[1:]

    ratio_cells = {row[0]: row[1:] for row in ratios.rows if row[0] not in of_splines}
    rows = [list(row) for row in coefficients.rows]
    for row in rows:
        term = row[0]
        row[_LIMIT_COLUMNS] = ratio_cells.get(term, ["", "", ""])
    return replace(coefficients, header=header, rows=rows, align=coefficients.align + "r")


def _format_estimate(value: float, digits: int) -> str:
    """Return an estimate as text with `digits` significant digits, or "not estimable" for NaN."""
    if np.isnan(value):
        return "not estimable"
    return number(value, digits)


def _format_beside_errors(values: Array, errors: list[str], decimals: int) -> list[str]:
    """Format `values`, one for each coefficient of a table, with this many `decimals`.

    `errors` has the cells of the coefficients' standard errors. Where one is blank, so is the
    result.
    """
    return [f"{value:.{decimals}f}" if error else "" for value, error in zip(values, errors)]


# The variables' labels


def legend(record: Record) -> TextTable:
    """Return a table of each variable's name and its label, for a CSV file or a workbook.

    It covers the response and the predictors of the fitted model `record`, and has no rows if none
    of them has a label.
    """
    names = [record.about.response]
    for variable in record.final.layout.variables:
        names += [name for name, _ in variable.factor.sources]
    labels = record.about.variable_labels
    rows = [[name, labels[name]] for name in dict.fromkeys(names) if labels.get(name)]
    return TextTable("Variable labels", ["Variable", "Label"], rows, align="ll")


# The notes


def _notes_on_the_search(record: Record) -> list[str]:
    """Return a list of one note on why a stepwise search had no step at all to consider.

    The list is empty if the search behind the fitted model `record` has a step to show, or if there
    was no search.
    """
    about = record.about
    if about.procedure.selects and not about.taken and len(record.first_steps(1)) == 0:
        return [f"The search made no step: {about.ending}."]
    return []


def _notes_on_the_pvalues(record: Record) -> list[str]:
    """Return a summary's notes on whether the p-values and intervals can be taken as shown.

    They say if the estimates of the fitted model `record` are Firth's, and whether the selection of
    terms has biased the p-values. The list is empty if neither arises.
    """
    remarks = []
    if record.estimates.profile:
        remarks.append("Firth's estimates: profile likelihood intervals, for independent rows.")
    if "split" in record.about.options:
        remarks.append(
            "These p-values are valid: they come from rows that the selection never saw."
        )
    elif record.about.ignores_selection:
        remedy = either("see selective_inference(method='fcr')", "--report has wider intervals")
        remarks.append(f"These p-values ignore the selection: {remedy}.")
    return remarks
