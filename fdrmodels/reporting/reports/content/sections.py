"""Assembles a report's sections in order, for any format."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Names
from fdrmodels.families.checks import Check
from fdrmodels.fitting import describe
from fdrmodels.fitting.post_estimation import diagnostics
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.fitting.resampling.validation import FOLDS, by_cross_validation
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
from fdrmodels.reporting.reports.content.numbers import digits_or_common, fixed, pvalue, whole
from fdrmodels.reporting.reports.content.paragraph import paragraph
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

SECTIONS = (
    "methods",
    "sample",
    "results",
    "coefficients",
    "unadjusted",
    "steps",
    "selection",
    "validation",
    "checks",
    "figures",
    "spss",
)
_MOST_DIGITS = 8
# Letters that are statistical symbols, as in "n = 442", "p-value" or "Largest D".
_SYMBOLS = re.compile(r"\b([nmqCcp](?= = )|[pF](?=-to-|-value)|^d$|(?<=^Largest )D)")
# Signs that a clause shows code: a keyword, a call, a flag, an attribute or a piece of a formula.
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
    """What the user asked of a report. None stands for the default.

    Attributes
    ----------
    title
        The report's title. By default, the kind of model and its response.
    digits
        The decimals of the estimates. By default they suit the standard errors.
    sections
        Which of `SECTIONS` to include. By default, all that apply to the model.
    """

    title: str | None = None
    digits: int | None = None
    sections: Sequence[str] | None = None

    @classmethod
    def of(
        cls, title: str | None = None, digits: int | None = None, sections: Names | None = None
    ) -> ReportOptions:
        """Check a user's choices for a report, and return them as one object.

        They are its `title`, the estimates' decimals `digits` (0 to 8), and the name or names of
        the `sections` to include. None stands for the default. Raises FDRModelsError for a bad
        argument.
        """
        if not isinstance(title, str | None):
            raise FDRModelsError(f"title must be text, not {title!r}.", option="title")
        if digits is not None and _checks.count("digits", digits, 0) > _MOST_DIGITS:
            raise FDRModelsError(
                "digits can be at most 8. A workbook holds every digit.", option="digits"
            )
        if sections is None:
            return cls(title, digits)
        names: list[object] = [sections]
        if isinstance(sections, list | tuple | set) and sections:
            names = list(sections)
        chosen = [_checks.choice("Each of sections", name, SECTIONS) for name in names]
        return cls(title, digits, chosen)


def title_of(record: Record, with_line: bool) -> str:
    """Return a report's title for the fitted model `record`: "Linear regression of y".

    A model from SPSS syntax adds its group of cases under any SPLIT FILE. `with_line` also adds its
    command's line number in the syntax, to tell it from the other models in one report.
    """
    title = f"{record.family.title} of {record.about.outcome}"
    if not isinstance(record, SyntaxRecord):
        return title
    if with_line:
        return title + record.history.output.place
    return title + record.history.output.group


class _Draft:
    """A report's content as it is built up.

    Attributes
    ----------
    pieces
        The headings, paragraphs, tables and pictures so far.
    references
        The entries for the works that those pieces cite.
    """

    def __init__(self) -> None:
        """Start an empty draft of a report, with no content and no works cited."""
        self.pieces: list[Piece] = []
        self.references: list[str] = []

    def add(self, heading: str, parts: Iterable[Piece | TextTable]) -> None:
        """Append to this draft of a report a section with this `heading`.

        `parts` are its paragraphs, tables and pictures. A table with no rows is left out, and so is
        the whole section if nothing remains.
        """
        kept: list[Piece] = []
        for part in parts:
            if not isinstance(part, TextTable):
                kept.append(part)
            elif part.rows:
                kept.append(Captioned(part))
        if kept:
            self.pieces += [Heading(heading), *kept]


def content(record: Record, options: ReportOptions) -> list[Piece]:
    """Return the headings, paragraphs, tables and pictures of a model's report, in order.

    `record` is the fitted model, and `options` holds the user's choice of sections and decimals.
    The report's title is not among them, and the tables and pictures are not yet numbered.
    """
    wanted = options.sections or _default_sections(record)
    checks, obstacle = _checks_of(record, wanted)
    draft = _Draft()
    if "methods" in wanted:
        _add_methods(draft, record)
    if "sample" in wanted:
        draft.add("Sample", [_from_rows(record, "The table of the sample", sample.table)])
    draft.add("Results", _results(record, wanted, options.digits, checks))
    if "selection" in wanted or "spss" in wanted:
        _add_comparison(draft, record, options.digits)
    if "selection" in wanted and record.about.selecting:
        _add_selection(draft, record, options.digits)
    if "validation" in wanted:
        _add_validation(draft, record)
    if "checks" in wanted and checks:
        draft.add("Checks", [_checks_table(record, checks)])
    if "figures" in wanted:
        _add_figures(draft, record, has_rows=not obstacle)
    if "spss" in wanted and isinstance(record, SyntaxRecord) and not record.estimates.pooling:
        _add_spss_output(draft, record)
    draft.add("Notes", map(Paragraph, _notes(record, obstacle)))
    references = sorted(filter(None, draft.references))
    draft.add("References", [Paragraph(entry, hanging=True) for entry in references])
    return draft.pieces


def _default_sections(record: Record) -> list[str]:
    """Return the names of a report's sections on the model `record`, if the user names none.

    That is all of them, with two exceptions. The unadjusted estimates need a model of several terms
    with odds or other ratios, and a validation or an evaluation must already have been made.
    """
    names = list(SECTIONS)
    if not record.family.wording.ratio or len(record.final.layout.terms) < 2:
        names.remove("unadjusted")
    if record.validation is None and record.evaluation is None:
        names.remove("validation")
    return names


def _add_methods(draft: _Draft, record: Record) -> None:
    """Append the Methods section on the fitted model `record` to `draft`, the report so far.

    If a rule selected the terms, its source is added to the report's references.
    """
    draft.add("Methods", [Paragraph(_with_symbols(paragraph(record)))])
    if record.about.selecting:
        draft.references.append(record.about.procedure.reference.entry)


def _add_comparison(draft: _Draft, record: Record, digits: int | None) -> None:
    """Append to `draft`, the report so far, a comparison with SPSS's own choice of terms.

    Nothing is added unless the fitted model `record` came from SPSS syntax whose criteria the user
    replaced, as by an FDR rule. `digits` is the estimates' decimals, or None to suit their errors.
    """
    comparison = Comparison.of(record)
    if comparison:
        draft.add("What survives of SPSS's selection", selection.beside_spss(comparison, digits))


def _add_selection(draft: _Draft, record: Record, digits: int | None) -> None:
    """Append the Selection section on the model `record` to `draft`, the report so far.

    Its tables give the steps of the search, the chance that each selected term is real, and, where
    they apply, intervals widened to allow for the selection. Their sources join the report's
    references. `digits` is the intervals' decimals, or None to suit the standard errors.
    """
    about = record.about
    path = selection.path(record)
    discoveries = selection.discoveries(record)
    tables = [path, discoveries]
    if discoveries.rows:
        draft.references.append(_CREDIBLE_SETS)
    some_but_not_all = 0 < len(record.selected) < about.m
    if some_but_not_all and about.ignores_selection and not about.unreliable:
        tables.append(selection.adjusted_intervals(record, digits_or_common(record, digits)))
        draft.references.append(_FALSE_COVERAGE)
    draft.add("Selection", tables)


def _add_validation(draft: _Draft, record: Record) -> None:
    """Append a section on how well the model `record` will do to the report `draft`.

    It has the tables of its latest validation and of its performance on new rows. If the model has
    neither, it is cross-validated now.
    """
    parts: list[TextTable | Paragraph] = [*validation.tables(record)]
    if not parts:
        parts = [_cross_validated(record)]
    draft.add("Validation", parts)
    if record.validation is not None and not record.validation.folds:
        draft.references.append(validation.BOOTSTRAP_REFERENCE)


def _add_figures(draft: _Draft, record: Record, has_rows: bool) -> None:
    """Append the Figures section on the fitted model `record` to `draft`, the report so far.

    `has_rows` says whether the data is at hand as complete rows. If not, the figures
    that need it, such as residual plots, are left out. A lasso also gets an interactive plot of its
    path.
    """
    from fdrmodels.reporting.reports.content import figures  # which imports matplotlib

    pages = []
    if has_lasso(record):
        pages.append(Embedded(interactive.page(record, None)._repr_html_()))
    draft.add("Figures", [*figures.of_model(record, has_rows), *pages])


def _add_spss_output(draft: _Draft, record: SyntaxRecord) -> None:
    """Append SPSS's tables, and the charts that its syntax asks for, to the report `draft`.

    `record` is the model that was fitted from that syntax.
    """
    from fdrmodels.reporting.reports.content import charts  # which imports matplotlib

    draft.add("SPSS tables", spss_tables.for_report(record))
    draft.add("SPSS charts", charts.requested(record))


def _with_symbols(text: str) -> str:
    """Return a report's `text` with statistical symbols, such as n and p, marked as italic."""
    return _SYMBOLS.sub(lambda symbol: italic(symbol[0]), text)


def _from_rows(
    record: Record, name: str, make_table: Callable[[FitRecord], TextTable]
) -> TextTable | Paragraph:
    """Return ``make_table(record)``, a report's table that needs the fitted model's data.

    If the data is not in memory as complete rows, the result is instead a paragraph that says so.
    It starts with `name`, such as "The table of the sample".
    """
    try:
        record.live("").fit.designs("")
    except FDRModelsError:
        return Paragraph(f"{name} is left out, because it needs the data, as complete rows.")
    return make_table(record.live(""))


def _results(
    record: Record, wanted: Sequence[str], digits: int | None, checks: list[Check]
) -> Iterator[Piece | TextTable]:
    """Yield the paragraphs and tables of a report's Results, for the fitted model `record`.

    `wanted` names the parts to include, of "results" (the prose), "coefficients", "unadjusted" and
    "steps". `digits` is the estimates' decimals, or None to suit their errors. `checks` are the
    model's diagnostic tests, of which the prose mentions those that failed.
    """
    reliable = not record.about.unreliable
    changes = []
    if isinstance(record, FitRecord) and reliable and not record.estimates.pooling:
        changes = list(steps.changes(record))
    if "results" in wanted:
        yield _on_fit(record, changes)
        if len(record.final.columns):
            yield from _on_terms(record, digits, has_table="coefficients" in wanted)
        doubts = " ".join([*findings.doubts(record), *findings.failed(record, checks)])
        if doubts:
            yield Paragraph(doubts)
    if "coefficients" in wanted:
        yield estimates.coefficients(record, digits)
    if "unadjusted" in wanted and len(record.final.columns) and reliable:
        make_table = partial(sample.unadjusted, digits=digits)
        yield _from_rows(record, "The table of unadjusted estimates", make_table)
    if "steps" in wanted and len(changes) > 1:
        yield steps.table(record, changes)


def _on_fit(record: Record, changes: Sequence[steps.Change]) -> Paragraph:
    """Return a report's paragraph on how well the fitted model `record` fits.

    If it came from SPSS syntax with several blocks, a sentence on each comes first, from `changes`,
    their changes in R² with their tests.
    """
    on_blocks = []
    if isinstance(record, SyntaxRecord):
        on_blocks = steps.in_words(changes)
    return Paragraph(" ".join([*on_blocks, findings.fit(record, final=bool(on_blocks))]))


def _on_terms(record: Record, digits: int | None, has_table: bool) -> Iterator[Paragraph]:
    """Yield a report's paragraph on the effects of the terms in the fitted model `record`.

    With `has_table`, it first points to the table of coefficients that follows. `digits` is the
    estimates' decimals, or None to suit their errors. With nothing to say, nothing is yielded.
    """
    text = sentences.terms(record, digits)
    if has_table:
        text = f"Table {NEXT_TABLE} gives the coefficients. {text}"
    if text:
        yield Paragraph(text.strip())


def _cross_validated(record: Record) -> TextTable | Paragraph:
    """Return the table of a new cross-validation of the model `record`, or a sentence on why not.

    It has 10 folds, and the seed 0.
    """
    if not isinstance(record, FitRecord):
        return Paragraph("Validation needs the data, which a saved model does not hold.")
    try:
        found = by_cross_validation(record.search("validate()"), FOLDS, None, Runner.of(0))
    except FDRModelsError:
        return Paragraph(
            "Validation is left out, because this model's choice cannot be repeated on parts of "
            "its cases."
        )
    return validation.validation_table(found, record)


def _checks_of(record: Record, wanted: Sequence[str]) -> tuple[list[Check], str]:
    """Run the diagnostic checks of the fitted model `record`, if its report can use them.

    It can if `wanted`, the names of its sections, has "results", "checks" or "figures".

    Returns
    -------
    checks
        Each check's statistic, p-value and verdict. There are none if they are not wanted,
        if the data cannot be used, or if the model is penalised or has no residual df.
    obstacle
        A clause that says why the data's rows cannot be used; "" if they can, or are not
        needed.
    """
    if not {"results", "checks", "figures"} & set(wanted):
        return [], ""
    if not isinstance(record, FitRecord):
        return [], "a saved model does not hold the cases"
    try:
        record.fit.designs("")
    except FDRModelsError:
        if record.fit.fitted.origin.missing == "pairwise":
            return [], "missing values were deleted pairwise"
        return [], "the data was read in pieces"
    if not record.estimates.penalised and record.estimates.stats["df_resid"] > 0:
        return diagnostics.checks(record), ""
    return [], ""


def _checks_table(record: Record, checks: list[Check]) -> TextTable:
    """Return a report's table of the diagnostic `checks` of the fitted model `record`.

    Each has a row with its name, statistic, df, p-value and verdict.
    """
    rows = []
    for check in checks:
        decimals = 3 if check.statistic < 1 else 2
        rows.append(
            [
                check.name,
                _with_symbols(check.symbol),
                fixed(check.statistic, decimals),
                whole(check.df),
                pvalue(check.pvalue),
                _with_symbols(check.verdict),
            ]
        )
    header = ["Check", "Statistic", "Value", italic("df"), italic("p"), "Verdict"]
    note = (
        "Tests are judged at the 5% level. In a large sample they detect even trivial departures."
    )
    if record.estimates.pooling:
        note += " Each check was made in every imputation, and the median one is shown."
    if record.live("").fit.problem.origin.numbered:
        note += " Cases are numbered from 1, in the order of the data."
    return TextTable("Checks of the model", header, rows, "llrrrl", footer=note)


def _notes(record: Record, obstacle: str) -> Iterator[str]:
    """Yield the paragraphs of a report's Notes section, for the fitted model `record`.

    They are its warnings, the remarks that no other section makes, and what had to be left out.
    `obstacle` is a clause that says why the data's rows could not be used, or else "".
    """
    about = record.about
    for text in about.warnings:
        yield f"Warning. {without_code(text)}"
    yield from map(without_code, about.cautions)
    already_stated = {*about.handling, *about.accounts, *describe.CENTRING}
    for text in about.notes:
        if text not in already_stated:
            yield without_code(text)
    if obstacle:
        yield f"The checks, and the figures that show cases, are left out, because {obstacle}."
    if about.procedure.evidence is Evidence.LASSO_RATES and not has_lasso(record):
        yield "The lasso path is left out, because a saved model does not hold it."


def without_code(message: str) -> str:
    """Return a warning or note, `message`, without its advice on Python options and code.

    This is for a report's reader. The first clause states a fact, and stays. A later one that shows
    code is only a remedy, and is dropped.
    """
    first, *rest = re.split(r"(?<=[.;]) +", message)
    first = re.sub(r"(?:\b|--)method[= ]'?(\w+)'?(?= took| here)", r"The method \1", first)
    kept = [clause for clause in rest if not _CODE.search(clause)]
    text = " ".join([first, *kept])
    # A semicolon whose next clause was dropped ends its sentence.
    return re.sub(r";( [A-Z]|$)", r".\1", text)
