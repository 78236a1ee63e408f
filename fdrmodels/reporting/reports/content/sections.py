"""Assembles a report's sections in order, for any format."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels.families.checks import Check
from fdrmodels.fitting import describe
from fdrmodels.fitting.post_estimation import diagnostics
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.fitting.resampling.validation import validate
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting import interactive, spss_tables, validation
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.interactive.curves import has_lasso
from fdrmodels.reporting.reports.blocks import (
    NEXT_TABLE,
    Captioned,
    Embedded,
    Heading,
    Paragraph,
    Piece,
    italic,
)
from fdrmodels.reporting.reports.content import (
    estimates,
    findings,
    sample,
    selection,
    sentences,
    steps,
)
from fdrmodels.reporting.reports.content.numbers import common_decimals, fixed, pvalue, whole
from fdrmodels.reporting.reports.content.paragraph import paragraph
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

SECTIONS = (
    *("methods", "sample", "results", "coefficients", "unadjusted", "steps", "selection"),
    *("validation", "checks", "figures", "spss"),
)
_SYMBOLS = re.compile(r"\b([nmqCcp](?= = )|[pF](?=-to-|-value)|^d$|(?<=^Largest )D)")
_CODE = re.compile(r"\w=|\w\(\)|(?<!\S)(--|\.)[a-z]|\bfdr_|\*\*|'\.|\b[CI]\(|^To confirm")
_CREDIBLE_SETS = (
    "Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to "
    "variable selection in regression, with application to genetic fine mapping. Journal of the "
    "Royal Statistical Society, Series B 82(5), 1273–1300."
)
_FALSE_COVERAGE = (
    "Benjamini, Y. and Yekutieli, D. (2005). False discovery rate–adjusted multiple confidence "
    "intervals for selected parameters. Journal of the American Statistical Association 100(469), "
    "71–81."
)


@dataclass(frozen=True)
class ReportOptions:
    """What the user asked of a report."""

    title: str | None = None
    digits: int | None = None
    sections: Sequence[str] | None = None

    @classmethod
    def of(cls, title: Any = None, digits: Any = None, sections: Any = None) -> ReportOptions:
        """Check the arguments of `report`."""
        if not isinstance(title, str | None):
            raise FDRModelsError(f"title must be text, not {title!r}.", option="title")
        if digits is not None and _checks.count("digits", digits, 0) > 8:
            raise FDRModelsError(
                "digits can be at most 8. A workbook holds every digit.", option="digits"
            )
        listed = (
            list(sections) if isinstance(sections, list | tuple | set) and sections else [sections]
        )
        chosen = (
            None
            if sections is None
            else [_checks.choice("Each of sections", s, SECTIONS) for s in listed]
        )
        return cls(title, digits, chosen)


def title_of(record: Record, with_line: bool) -> str:
    """The kind of model and its response; from syntax, with its group of cases."""
    title = f"{record.family.title} of {record.about.outcome}"
    if not isinstance(record, SyntaxRecord):
        return title
    return title + (record.history.output.place if with_line else record.history.output.group)


def _with_symbols(text: str) -> str:
    """The text with statistical symbols, such as n and p, in italics."""
    return _SYMBOLS.sub(lambda symbol: italic(symbol[0]), text)


def content(record: Record, options: ReportOptions) -> list[Piece]:
    """All of one model's report but its title."""
    about, wanted, digits = record.about, options.sections or _usual(record), options.digits
    checks, obstacle = _checks_of(record, wanted)
    pieces: list[Piece] = []
    references = (
        [about.procedure.reference.entry] if about.selecting and "methods" in wanted else []
    )

    def section(heading: str, *parts: Piece | TextTable) -> None:
        kept = [
            Captioned(p) if isinstance(p, TextTable) else p
            for p in parts
            if not isinstance(p, TextTable) or p.rows
        ]
        pieces.extend([Heading(heading), *kept] if kept else [])

    if "methods" in wanted:
        section("Methods", Paragraph(_with_symbols(paragraph(record))))
    if "sample" in wanted:
        section("Sample", _from_rows(record, "The table of the sample", sample.table))
    section("Results", *_results(record, wanted, digits, checks))
    if {"selection", "spss"} & set(wanted) and (comparison := Comparison.of(record)):
        section("What survives of SPSS's selection", *selection.beside_spss(comparison, digits))
    if "selection" in wanted and about.selecting:
        tables = [selection.path(record), selection.discoveries(record)]
        references += [_CREDIBLE_SETS] if tables[1].rows else []
        if (
            record.selected
            and about.ignores_selection
            and not about.unreliable
            and len(record.selected) < about.m
        ):
            tables.append(
                selection.adjusted_intervals(
                    record, common_decimals(record) if digits is None else digits
                )
            )
            references.append(_FALSE_COVERAGE)
        section("Selection", *tables)
    if "validation" in wanted:
        section("Validation", shown := _validated(record))
        references += [validation.REFERENCE] if isinstance(shown, TextTable) else []
    if "checks" in wanted and checks:
        section("Checks", _checks_table(record, checks))
    if "figures" in wanted:
        from fdrmodels.reporting.reports.content import figures

        lasso = (
            [Embedded(interactive.page(record, None)._repr_html_())] if has_lasso(record) else []
        )
        section("Figures", *figures.of_model(record, not obstacle), *lasso)
    if "spss" in wanted and isinstance(record, SyntaxRecord) and not record.estimates.pooling:
        from fdrmodels.reporting.reports.content import charts

        section("SPSS tables", *spss_tables.for_report(record))
        section("SPSS charts", *charts.requested(record))
    section("Notes", *map(Paragraph, _notes(record, obstacle)))
    section(
        "References",
        *(Paragraph(entry, hanging=True) for entry in sorted(filter(None, references))),
    )
    return pieces


def _usual(record: Record) -> list[str]:
    """The sections of a report for which none were named."""
    idle = {
        "unadjusted": not record.family.wording.ratio or len(record.final.layout.terms) < 2,
        "validation": record.validation is None,
    }
    return [name for name in SECTIONS if not idle.get(name)]


def _from_rows(
    record: Record, name: str, table: Callable[[FitRecord], TextTable]
) -> TextTable | Paragraph:
    """A table that is made from the cases, or a sentence in its place."""
    try:
        record.live("").fit.designs("")
    except FDRModelsError:
        return Paragraph(f"{name} is left out, because it needs the data, as complete rows.")
    return table(record.live(""))


def _results(
    record: Record, wanted: Sequence[str], digits: int | None, checks: list[Check]
) -> Iterator[Piece | TextTable]:
    sound = isinstance(record, FitRecord) and not record.about.unreliable
    sound = sound and not record.estimates.pooling
    changes = list(steps.changes(record.live(""))) if sound else []
    if "results" in wanted:
        auc = next((check.statistic for check in checks if check.name == "AUC"), None)
        blocks = steps.in_words(changes) if isinstance(record, SyntaxRecord) else []
        yield Paragraph(" ".join([*blocks, findings.fit(record, auc, final=bool(blocks))]))
        if len(record.final.columns):
            lead = f"Table {NEXT_TABLE} gives the coefficients. "
            if words := (lead if "coefficients" in wanted else "") + sentences.terms(
                record, digits
            ):
                yield Paragraph(words.strip())
        if doubts := " ".join([*findings.doubts(record), *findings.failed(record, checks)]):
            yield Paragraph(doubts)
    if "coefficients" in wanted:
        yield estimates.coefficients(record, digits)
    if "unadjusted" in wanted and len(record.final.columns) and not record.about.unreliable:
        table = partial(sample.unadjusted, digits=digits)
        yield _from_rows(record, "The table of unadjusted estimates", table)
    if "steps" in wanted and len(changes) > 1:
        yield steps.table(record, changes)


def _validated(record: Record) -> TextTable | Paragraph:
    """The latest validation; or one made now, with the seed 0; or why there can be none."""
    found = record.validation
    if found is None:
        if not isinstance(record, FitRecord):
            return Paragraph("Validation needs the data, which a saved model does not hold.")
        try:
            found = validate(record.search("validate()"), 200, Runner.of(0))
        except FDRModelsError:
            return Paragraph(
                "Validation is left out, because this model's choice cannot be repeated on "
                "resamples of its cases."
            )
    return validation.table(found, record)


def _checks_of(record: Record, wanted: Sequence[str]) -> tuple[list[Check], str]:
    """The model's checks, and why the rows are not available ("" if they are)."""
    if not {"results", "checks", "figures"} & set(wanted):
        return [], ""
    if not isinstance(record, FitRecord):
        return [], "a saved model does not hold the cases"
    if record.estimates.pooling:
        return [], "they cannot be pooled over imputations"
    try:
        record.fit.fitted.complete("")
    except FDRModelsError:
        pairwise = record.fit.fitted.origin.missing == "pairwise"
        return (
            [],
            "missing values were deleted pairwise" if pairwise else "the data was read in pieces",
        )
    stats = record.estimates.stats
    checkable = not record.estimates.penalised and stats["df_resid"] > 0
    return diagnostics.checks(record) if checkable else [], ""


def _checks_table(record: Record, checks: list[Check]) -> TextTable:
    rows = [
        [
            check.name,
            _with_symbols(check.symbol),
            fixed(check.statistic, 3 if check.statistic < 1 else 2),
            whole(check.df),
            pvalue(check.pvalue),
            _with_symbols(check.verdict),
        ]
        for check in checks
    ]
    header = ["Check", "Statistic", "Value", italic("df"), italic("p"), "Verdict"]
    note = (
        "Tests are judged at the 5% level. In a large sample they detect even trivial departures."
    )
    if record.live("").fit.problem.origin.numbered:
        note += " Cases are numbered from 1, in the order of the data."
    return TextTable("Checks of the model", header, rows, "llrrrl", None, note)


def _notes(record: Record, obstacle: str) -> Iterator[str]:
    """The warnings and notes that the rest of the report does not state."""
    about = record.about
    yield from (f"Warning. {without_code(text)}" for text in about.warnings)
    yield from map(without_code, about.cautions)
    stated = {*about.handling, *about.accounts, *describe.CENTRING}
    yield from (without_code(text) for text in about.notes if text not in stated)
    if obstacle:
        yield f"The checks, and the figures that show cases, are left out, because {obstacle}."
    if about.procedure.evidence is Evidence.LASSO_RATES and not has_lasso(record):
        yield "The lasso path is left out, because a saved model does not hold it."


def without_code(message: str) -> str:
    """A warning or note without its advice on options and code, for a report's reader.

    Its first clause states a fact, and stays. A later one that shows code is only a remedy.
    """
    first, *rest = re.split(r"(?<=[.;]) +", message)
    first = re.sub(r"(?:\b|--)method[= ]'?(\w+)'?(?= took| here)", r"The method \1", first)
    text = " ".join([first, *(clause for clause in rest if not _CODE.search(clause))])
    return re.sub(r";( [A-Z]|$)", r".\1", text)
