"""Assembles a report in order, for any format: a short main part, and then the appendix.

The tables and figures are made first. The prose is then written, and refers to those that exist.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.reports.blocks import Captioned, Heading, Paragraph, Piece
from fdrmodels.reporting.reports.content.exhibits import Exhibits
from fdrmodels.reporting.reports.content.numbers import with_symbols
from fdrmodels.reporting.reports.content.options import ReportOptions
from fdrmodels.reporting.reports.facts.cases import why_no_cases
from fdrmodels.reporting.reports.facts.focus import columns_of_focus
from fdrmodels.reporting.reports.facts.names import outcome_name
from fdrmodels.reporting.reports.facts.sample import Sample
from fdrmodels.reporting.reports.prose import details, methods, notes, performance, results
from fdrmodels.reporting.reports.prose.sentences import Sentences
from fdrmodels.reporting.reports.tables import steps
from fdrmodels.reporting.spss_tables.history import SyntaxRecord


def title_of(record: Record, with_line: bool) -> str:
    """Return a report's title for the fitted model `record`: "Linear regression of y".

    A model from SPSS syntax adds its group of cases under any SPLIT FILE. `with_line` also adds its
    command's line number in the syntax, to tell it from the other models in one report.
    """
    title = f"{record.family.title} of {outcome_name(record).in_prose}"
    if not isinstance(record, SyntaxRecord):
        return title
    if with_line:
        return title + record.history.output.place
    return title + record.history.output.group


def contents(records: Sequence[Record], options: ReportOptions) -> list[list[Piece]]:
    """Return the content of a report on each of several fitted models, `records`.

    The focus and the dividing column in `options` apply to each model that has them. Raises
    FDRModelsError if none has.
    """
    by_record = [options] * len(records)
    for option, resolve in (("focus", columns_of_focus), ("by", _divider)):
        errors = []
        for place, record in enumerate(records if getattr(options, option) is not None else ()):
            try:
                resolve(record, getattr(options, option))
            except FDRModelsError as error:
                errors.append(error)
                by_record[place] = replace(by_record[place], **{option: None})
        if len(errors) == len(records):
            raise errors[0]
    if len(records) == 1:
        return [content(records[0], by_record[0])]

    chapters = []
    with _progress.task("Models", len(records)) as work:
        for record, its_options in zip(records, by_record):
            chapters.append(content(record, its_options))
            work.advance()
    return chapters


def _divider(record: Record, by: str) -> object:
    """Return the column `by` of the model `record`, or raise FDRModelsError if it cannot divide."""
    obstacle = why_no_cases(record)
    if obstacle:
        raise FDRModelsError(
            f"There is no Table 1 to divide, because {obstacle}. Leave that option out.",
            option="by",
        )
    return Sample(record.live("")).divider(by)


def content(record: Record, options: ReportOptions) -> list[Piece]:
    """Return the headings, paragraphs, tables and pictures of a model's report, in order.

    `record` is the fitted model, and `options` holds the user's choices. The report's title is not
    among the pieces, and the tables and pictures are not yet numbered.
    """
    exhibits = Exhibits(record, options)
    further_methods = []
    if exhibits.wanted & {"methods", "appendix"}:
        further_methods = details.paragraphs(exhibits.record, exhibits.citations)
    if not exhibits.has_appendix:
        pieces = [*_main_part(exhibits, further_methods), *_details(exhibits), *_notes(exhibits)]
        return [*pieces, *_references(record, pieces)]

    main = _main_part(exhibits, [])
    on_methods = _section("Details of the methods", _of_methods(further_methods))
    appendix = [*on_methods, *_notes(exhibits), *_details(exhibits)]
    appendix += _references(record, appendix, already=main)
    if not main:
        return appendix
    lowered = [replace(part, level=2) if isinstance(part, Heading) else part for part in appendix]
    return [*main, *_references(record, main), Heading("Appendix", starts_appendix=True), *lowered]


def _main_part(exhibits: Exhibits, further_methods: Sequence[str]) -> list[Piece]:
    """Return the methods and the results that go with a report's `exhibits`.

    `further_methods` are paragraphs to add to the methods, if there is no appendix to hold them.
    """
    on_methods = []
    on_results = []
    if "methods" in exhibits.wanted:
        quotes_risks = "results" in exhibits.wanted and exhibits.account.quotes_risks
        on_methods = methods.paragraphs(exhibits.record, exhibits.citations, quotes_risks)
    if "results" in exhibits.wanted:
        on_results = list(_results(exhibits))
    return [
        *_section("Methods", _of_methods([*on_methods, *further_methods])),
        *_section("Results", [*map(Paragraph, on_results), *exhibits.main]),
    ]


def _of_methods(texts: Sequence[str]) -> list[Paragraph]:
    """Return `texts` as paragraphs, with the statistical symbols of a method's words in italics."""
    return [Paragraph(with_symbols(text)) for text in texts]


def _results(exhibits: Exhibits) -> Iterator[str]:
    """Yield the paragraphs of the results that go with a report's `exhibits`."""
    record = exhibits.record
    account = exhibits.account
    cite = exhibits.citations
    on_blocks = []
    if isinstance(record, SyntaxRecord):
        on_blocks = steps.in_words(exhibits.changes, cite.brackets("steps"))
    sentences = Sentences(account, exhibits.scale, cite, exhibits.figure_keys)
    writer = results.Results(account, sentences, cite, exhibits.in_table, bool(on_blocks))
    yield " ".join([writer.opening(), *on_blocks]).strip()
    yield from (paragraph.strip() for paragraph in writer.findings())
    on_fit = [
        *results.baseline(account, exhibits.baseline, cite),
        *performance.results(record, cite, "final model" if on_blocks else "model"),
        *performance.failed_checks(account, exhibits.checks, cite),
        *notes.in_the_results(record),
    ]
    yield " ".join(on_fit)


def _details(exhibits: Exhibits) -> list[Piece]:
    """Return the sections of those `exhibits` that are not in the main part."""
    sections = [_section(heading, parts) for heading, parts in exhibits.details.items()]
    return [piece for section in sections for piece in section]


def _notes(exhibits: Exhibits) -> list[Piece]:
    """Return the section of the warnings and remarks on the model of a report's `exhibits`."""
    record = exhibits.record
    needs_cases = exhibits.wanted & {"sample", "results", "unadjusted", "checks", "figures"}
    obstacle = why_no_cases(record) if needs_cases else ""
    remarks = [*notes.cautions(record), *notes.remarks(record, obstacle)]
    return _section("Notes", map(Paragraph, remarks))


def _references(
    record: Record, pieces: Sequence[Piece], already: Sequence[Piece] = ()
) -> list[Piece]:
    """Return the section of the works that `pieces` of the report on `record` cite.

    Works that the pieces `already` cite have been listed, and are left out.
    """
    listed = details.cited(record, already)
    entries = sorted(set(details.cited(record, pieces)) - set(listed))
    heading = "Further references" if listed else "References"
    return _section(heading, [Paragraph(entry, hanging=True) for entry in entries])


def _section(heading: str, parts: Iterable[Piece]) -> list[Piece]:
    """Return `parts` under a `heading`, less empty tables and paragraphs; or [] if none is left."""
    kept = [
        part
        for part in parts
        if not (isinstance(part, Captioned) and not part.cells.rows)
        and not (isinstance(part, Paragraph) and not part.text)
    ]
    return [Heading(heading), *kept] if kept else []
