"""What a summary says."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import listing
from fdrmodels._numbers import count, number, probability
from fdrmodels._spelling import either
from fdrmodels.fitting.post_estimation.coefficients import RATIOS, figures, is_ratio, overall
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import Evidence, many
from fdrmodels.reporting import discoveries, validation
from fdrmodels.reporting.document import TextTable, as_text

LEGEND = "Variable labels"
STEPS_PAST_STOP = 3
_LONGEST_FORMULA = 300
_SHOWN_ELSEWHERE = ("stop", "direction", "scale", "search", "split", "start")
_QUIET_DEFAULTS = {"test": "classical", "max_p": 1.0, "tolerance": 1e-10}
_ROLES = {
    "weights": "Weights",
    "freq_weights": "Case counts",
    "sampling_weights": "Sampling weights",
    "groups": "Clusters",
}


def tables(record: Record, alpha: float = 0.05) -> tuple[list[TextTable], list[TextTable]]:
    """The tables to print; and those that programs unpack, where ratios have one of their own."""
    first, estimates = [overview(record), path(record)], coefficients(record, alpha)
    printed = [*first, _with_ratios(*estimates), discoveries.table(record), legend(record)]
    printed += [] if record.validation is None else [validation.table(record.validation, record)]
    return [t for t in printed if t.rows], [t for t in (*first, *estimates) if t.rows]


def settings(record: Record) -> str:
    """The method's options, such as ``q = 0.05``."""
    options = dict(record.about.options)
    if (
        "p_remove" not in options
        and "f_remove" not in options
        and options.get("direction") != "backward"
    ):
        options.pop("removal", None)
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in options.items()
        if name not in _SHOWN_ELSEWHERE and _QUIET_DEFAULTS.get(name) != value
    )


def overview(record: Record) -> TextTable:
    """The rule, the data and the fit."""
    about, family, stats = record.about, record.family, record.estimates.stats
    request = " ".join(about.request.split())
    if len(request) > _LONGEST_FORMULA:
        request = f"{request[: _LONGEST_FORMULA - 40]} [...] {request[-30:]}"
    cases = count(about.nobs) + (f" ({about.dropped:,} rows dropped)" if about.dropped else "")
    if "split" in about.options:
        cases += f": {count(about.nobs_searched)} to select, {count(stats['nobs'])} to estimate"
    if "events" in stats:
        cases += f", {count(stats['events'])} events"
    cases += f", in {about.clusters:,} clusters" if about.clusters else ""
    rows = {
        "Formula": request,
        "Event": about.event_label
        and f"{about.response} = {about.event or 1}"
        + ("" if about.event_label == about.event else f" ({about.event_label})"),
        "Family": family.presentation.description,
        "Rule": ", ".join(filter(None, [f"{about.rule} ({about.method})", settings(record)])),
        "Search": about.search,
        "Error variance": about.variance,
        "Observations": cases,
        "Imputations": f"{pooling.count}, pooled; fmi is the fraction of missing information"
        if (pooling := record.estimates.pooling)
        else "",
        **{
            _ROLES.get(k, k.capitalize()): v or "given as an array" for k, v in record.roles.items()
        },
        "Kept": listing(about.keep, 30),
        "Selected": f"{len(record.selected):,} of {about.m:,} candidates"
        if about.procedure.selects
        else "",
        **family.presentation.fit_rows(record.estimates, record.measures),
        "Overall test": _overall_test(record),
        "AIC": number((record.measures | dict(stats)).get("aic", np.nan), 6),
    }
    lines = [[name, value] for name, value in rows.items() if value]
    ending = ", with selected terms" if about.procedure.selects else ""
    return TextTable(f"{family.title} of {about.response}{ending}", [], lines, "ll")


def _overall_test(record: Record) -> str:
    if (test := overall(record)) is None:
        return ""
    name = (
        f"chi2({count(test.df)})"
        if np.isinf(test.df_den)
        else f"F({count(test.df)}, {count(test.df_den)})"
    )
    p = probability(test.pvalue)
    remarks = [test.kind, "ignoring the selection" if record.about.ignores_selection else ""]
    remark = f" ({', '.join(filter(None, remarks))})" if any(remarks) else ""
    return (
        f"{name} = {number(test.statistic)}, p {'< ' + p[1:] if p[0] == '<' else '= ' + p}{remark}"
    )


def legend(record: Record) -> TextTable:
    """The labels that the data file gave to the model's variables."""
    used = [name for v in record.final.layout.variables for name, _ in v.factor.sources]
    known, names = record.about.variable_labels, dict.fromkeys([record.about.response, *used])
    rows = [[name, known[name]] for name in names if known.get(name)]
    return TextTable(LEGEND, ["Variable", "Label"], rows, "ll")


def path(record: Record) -> TextTable:
    """The steps that were made, and a few past the stop."""
    about, shown = record.about, record.about.taken + STEPS_PAST_STOP
    steps = record.first_steps(shown)
    frame: dict[str, list[Any]] = {str(name): column.tolist() for name, column in steps.items()}
    removals = "remove" in frame["action"]
    signs = {"enter": "+ ", "remove": "- "} if removals else {}
    counted = about.procedure.evidence is not Evidence.PVALUES  # so a q-value of 0 is no underflow
    columns = {
        "Step": [str(step) for step in steps.index],
        "Term": [signs.get(act, "") + term for act, term in zip(frame["action"], frame["term"])],
        "df": [str(df) for df in frame["df"]],
        about.statistic or "Statistic": [number(value) for value in frame["statistic"]],
        "p-value": [probability(value) for value in frame["pvalue"]],
        "Test": _deciding(steps),
        "Threshold" if removals else "p-to-enter": [_level(p) for p in frame["p_to_enter"]],
        "Penalty": [number(value) for value in frame.get("lambda", [])],
        "Above least": [f"{value:.2f}" for value in frame.get("criterion", [])],
        "Est. FSR": [f"{value:.3f}" for value in frame.get("fsr", [])],
        "q-value": [(_level if counted else probability)(value) for value in frame["qvalue"]],
        "R-sq": [f"{abs(value):.4f}" for value in frame["rsquared"]],
    }
    title = "Selection path" + (" (+ enters, - leaves)" if removals else "")
    more = f" {either('.path', '--json')} has every step." if len(steps) == shown else ""
    footer = f"Stopped {about.where_stopped}: {about.ending}.{more}"
    return TextTable.of_columns(title, columns, ("Term", "Test"), cut=about.taken, footer=footer)


def _deciding(path: pd.DataFrame) -> list[str]:
    """Where a step had to pass two tests, the one that gave the larger p-value."""
    if "robust_pvalue" not in path:
        return []
    return list(np.where(path["robust_pvalue"] > path["classical_pvalue"], "robust", "classical"))


def _level(p: float) -> str:
    return "0" if p == 0 else probability(p)


def coefficients(record: Record, alpha: float) -> list[TextTable]:
    """The estimates, and in a table of their own their exponentials."""
    estimates, names, found = record.estimates, record.final.names, figures(record, alpha)
    test = "z" if np.isinf(estimates.df) else "t"
    ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    header = ["Term", "coef", "std err", test, f"P>|{test}|", *ends]
    keys = ("coef", "std_err", "pvalue", "lower", "upper")
    rows = [
        [name, _estimate(b, 5), number(se), number(t, 3), probability(p), *map(number, limits)]
        for name, t, b, se, p, *limits in zip(names, estimates.tvalues, *(found[k] for k in keys))
    ]
    if estimates.dfs is not None:
        header.append("df")
        rows = [[*row, f"{df:.1f}" if row[2] else ""] for row, df in zip(rows, estimates.dfs)]
    if estimates.pooling:
        header.append("fmi")
        rows = [[*row, f"{fmi:.2f}" if row[2] else ""] for row, fmi in zip(rows, estimates.fmi)]
    robust = f" ({estimates.label})" if estimates.label != "nonrobust" else ""
    rows = [rows[place] for place in record.final.by_equation]
    made = [TextTable(f"Coefficients{robust}", header, rows, "l" + "r" * (len(header) - 1))]
    if ratio := record.family.wording.ratio:
        every, order = list(zip(names, *(found[key] for key in RATIOS))), record.final.by_equation
        shown = [every[place] for place in order[is_ratio(record)[order]]]
        rows = [[name, _estimate(value, 4), *map(number, limits)] for name, value, *limits in shown]
        made.append(TextTable(f"{ratio}s", ["Term", ratio, *ends], rows, "lrrr"))
    return made


def _with_ratios(table: TextTable, ratios: TextTable | None = None) -> TextTable:
    """The coefficients, with each ratio and its limits in place of the coefficient's own limits."""
    if ratios is None or not ratios.rows:
        return table
    by_name = {row[0]: row[1:] for row in ratios.rows}
    rows = [[*row[:5], *by_name.get(row[0], [""] * 3), *row[7:]] for row in table.rows]
    header = [*table.header[:5], *ratios.header[1:], *table.header[7:]]
    return replace(table, header=header, rows=rows, align=table.align + "r")


def _estimate(value: float, digits: int) -> str:
    return "not estimable" if np.isnan(value) else number(value, digits)


def notes(record: Record) -> list[str]:
    """Warnings first, then what the reader must know to read the tables."""
    about = record.about
    found = [f"WARNING: {warning}" for warning in about.warnings]
    if about.procedure.selects and not about.taken and not len(record.first_steps(1)):
        found.append(f"The search made no step: {about.ending}.")
    found += [*about.cautions, *about.failed_checks, *discoveries.notes(record)]
    if record.estimates.profile:
        found.append(
            "The estimates are Firth's. Their intervals and p-values come from the profile of the "
            "penalised likelihood, and not from z; they take the rows as independent."
        )
    if "split" in about.options:
        found.append(
            "The coefficients come from rows that the selection never saw, so their p-values "
            "and intervals are valid for the selected model."
        )
    elif about.ignores_selection:
        found.append(
            "The coefficients' p-values and intervals ignore the selection, so they overstate "
            "the evidence. "
            + either(
                "selective_inference(method='fcr') allows for it.",
                "--report gives intervals that allow for it.",
            )
        )
    return [*found, *about.notes]


def next_step(record: Record) -> str:
    """The note that a summary ends with."""
    if record.about.selecting and not record.selected:
        return (
            "Next: nothing was selected, which does not show that nothing matters. Report that. "
            "Fewer candidates, chosen before you look, or more cases would give more power."
        )
    report, check = either("report('model.docx')", "--report"), either("validate()", "--validate")
    able = record.validation is None and not record.estimates.pooling
    return f"Next: {report} writes this up" + (
        f"; {check} gives the fit on new data." if able else "."
    )


def text(record: Record, issued: Container[str] = ()) -> str:
    """The printed summary, without the wait for statsmodels' class.

    The warnings that were `issued` just above it are counted, and not repeated.
    """
    every = notes(record)
    found = [note for note in every if note.removeprefix("WARNING: ") not in issued]
    if above := len(every) - len(found):
        found.insert(0, f"First read the {many(above, 'warning')} printed separately (stderr).")
    return as_text(tables(record)[0], [*found, next_step(record)])
