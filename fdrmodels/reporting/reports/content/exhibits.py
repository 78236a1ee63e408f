"""Chooses a report's tables and figures, and whether each is in the main part or the appendix."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from fdrmodels._errors import FDRModelsError
from fdrmodels.families.checks import Check
from fdrmodels.fitting.post_estimation import diagnostics
from fdrmodels.fitting.post_estimation.sample import MOST_VARIABLES
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.fitting.resampling.validation import FOLDS, by_cross_validation
from fdrmodels.inference.resampling import Runner
from fdrmodels.reporting import interactive, spss_tables, validation
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.interactive.curves import has_lasso
from fdrmodels.reporting.reports.blocks import (
    Captioned,
    Citations,
    Embedded,
    Paragraph,
    Piece,
    mark_of,
)
from fdrmodels.reporting.reports.content.numbers import with_true_minus
from fdrmodels.reporting.reports.content.options import ReportOptions
from fdrmodels.reporting.reports.content.scale import Scale
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.associations import Association
from fdrmodels.reporting.reports.facts.focus import columns_of_focus
from fdrmodels.reporting.reports.facts.follow_up import BaselineSurvival
from fdrmodels.reporting.reports.facts.sample import Sample
from fdrmodels.reporting.reports.facts.subjects import Subject
from fdrmodels.reporting.reports.prose import details
from fdrmodels.reporting.reports.tables import checks as check_table
from fdrmodels.reporting.reports.tables import coefficients, prediction, sample, selection, steps
from fdrmodels.reporting.reports.tables.associations import AssociationTable
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

_MOST_ROWS_BESIDE_A_LARGE_FIGURE = 48  # in the main part's tables together
_LABEL_WIDTH = 40  # the characters that fit on one line of a table's first column
_ROWS_OF_A_FIGURE = 16  # that take as much of a page as the calibration plot


class Exhibits:
    """The tables and figures of one model's report, which are all made at once.

    Attributes
    ----------
    record
        The fitted model, with any validation that was made for the report.
    wanted
        The names of the sections to write.
    has_appendix
        Whether details go into an appendix. If not, those that are wanted follow the results.
    scale, account
        How effects are printed, and what there is to say of each variable.
    main
        The tables and figures of the main part.
    details
        The other tables and figures, under their headings.
    in_table
        The associations that have a row in Table 2.
    figure_keys
        The key of the figure that draws each curve.
    """

    def __init__(self, record: Record, options: ReportOptions) -> None:
        """Make those that the user's `options` ask for, for the fitted model `record`."""
        self.options = options
        self.wanted = options.wanted(record)
        self.has_appendix = "appendix" in self.wanted
        self.record, self.not_validated = _validated(record, "validation" in self.wanted)
        self.scale = Scale.of(record, options.digits)
        focus = [] if options.focus is None else columns_of_focus(record, options.focus)
        self.account = Account(self.record, focus, self.scale.multiplies)
        self.main: list[Piece] = []
        self.details: dict[str, list[Piece]] = {}
        self.in_table: list[Association] = []
        self.figure_keys: dict[Subject, str] = {}

        self._add_candidates()
        self._add_sample()
        self._add_associations()
        self._add_coefficients()
        self._add_selection()
        self._add_fit()
        self._add_figures()
        self._add_spss_output()

    @property
    def citations(self) -> Citations:
        """The means for the prose to refer to these tables and figures."""
        in_details = [part for parts in self.details.values() for part in parts]
        return Citations.of([*self.main, *in_details])

    def _add_detail(self, heading: str, table: TextTable | None, key: str = "") -> None:
        """Put any `table` under a `heading` of the appendix. The prose refers to it by `key`."""
        if table is not None and table.rows:
            self.details.setdefault(heading, []).append(Captioned(table, key=key))

    def _add_shortened(self, heading: str, key: str, short: TextTable, full: TextTable) -> None:
        """Put the `short` form of a table in the main part, and the `full` one under `heading`.

        With no appendix, the main part has the full one.
        """
        if not self.has_appendix:
            self.main.append(Captioned(full, key=key))
            return
        note = f"This table is shortened, and {mark_of(f'all {key}')} has it in full."
        self.main.append(Captioned(_with_note(short, note), key=key))
        self._add_detail(heading, replace(full, title=f"{full.title}, in full"), f"all {key}")

    # The tables.

    def _add_candidates(self) -> None:
        """Add the table of the candidate terms."""
        if "selection" in self.wanted and self.record.about.selecting:
            self._add_detail("Candidates", selection.candidates(self.record), "candidates")

    def _add_sample(self) -> None:
        """Add Table 1, and the comparison of any dropped rows with the rest."""
        if not self.account.cases or not self.wanted & {"sample", "appendix"}:
            return
        described = Sample(self.record.live(""))
        coded = [variable for subject in self.account.subjects for variable in subject.variables]
        if not self.record.selected:  # the candidates are then all that there is to describe
            coded += described.design.layout.variables[:MOST_VARIABLES]
        variables = described.predictors(coded)
        variables.sort(key=lambda variable: variable.column not in self.account.focus)
        if "sample" in self.wanted:
            quoted = [each for statement in self.account.statements for each in statement.quoted]
            first = [
                name for each in quoted for subject in each.subjects for name in subject.columns
            ]
            short, full = sample.tables(
                described, variables, described.divider(self.options.by), first
            )
            if full:
                self._add_shortened("Sample", "sample", short, full)
            else:
                self.main.append(Captioned(short, key="sample"))
        self._add_detail("Sample", sample.dropped(described, variables), "dropped")

    @cached_property
    def _association_table(self) -> AssociationTable:
        """The maker of Table 2, which has unadjusted effects if they are wanted or quoted."""
        is_wanted = "unadjusted" in self.wanted or bool(self.account.focus)
        return AssociationTable(
            self.account, self.scale, is_wanted and not self.record.about.unreliable
        )

    def _add_associations(self) -> None:
        """Add Table 2."""
        if not self.wanted & {"results", "unadjusted"} or not self.account.associations:
            return
        maker = self._association_table
        every_row = maker.all_rows()
        rows = maker.rows_that_fit() if self.has_appendix else every_row
        self.in_table = list(rows)
        if sum(map(len, rows.values())) < sum(map(len, every_row.values())):
            self._add_shortened(
                "Estimates", "associations", maker.table(rows), maker.table(every_row)
            )
        else:
            self.main.append(Captioned(maker.table(rows), key="associations"))

    @cached_property
    def baseline(self) -> BaselineSurvival | None:
        """A Cox model's baseline survival at a few times; None for other models."""
        return BaselineSurvival.of(self.record, self.account.cases)

    def _add_coefficients(self) -> None:
        """Add the full table of coefficients, and what else a reader needs in order to predict."""
        if "coefficients" not in self.wanted:
            return
        self._add_detail("Estimates", coefficients.table(self.record, self.options.digits))
        splines = prediction.splines(self.account)
        self._add_detail("Estimates", splines)
        if self.baseline:
            table = prediction.baseline_survival(self.record, self.baseline, bool(splines.rows))
            self._add_detail("Estimates", table, "baseline")

    def _add_selection(self) -> None:
        """Add the wider intervals, the path and the findings, and any comparison with SPSS."""
        record = self.record
        about = record.about
        comparison = Comparison.of(record) if self.wanted & {"selection", "spss"} else None
        if "selection" in self.wanted and about.selecting:
            some_but_not_all = 0 < len(record.selected) < about.m
            if some_but_not_all and about.ignores_selection and not about.unreliable:
                widened = self._association_table.allowing_for_selection()
                self._add_detail("Selection", widened, "intervals")
            self._add_detail("Selection", selection.path(record), "path")
            self._add_detail("Selection", selection.discoveries(record), "findings")
        if comparison:
            text, table = selection.beside_spss(comparison, self.options.digits)
            self.details["What survives of SPSS's selection"] = [text, Captioned(table)]

    @cached_property
    def changes(self) -> list[steps.Change]:
        """What each step or block did to the fit; none without the data, or with imputation."""
        record = self.record
        if not isinstance(record, FitRecord) or record.about.unreliable or record.estimates.pooling:
            return []
        return list(steps.changes(record))

    @cached_property
    def checks(self) -> list[Check]:
        """The model's diagnostic checks; none without its cases, or if it has no residuals."""
        estimates = self.record.estimates
        if not self.account.cases or estimates.penalised or not estimates.stats["df_resid"] > 0:
            return []
        return diagnostics.checks(self.record, details.labels_of_terms(self.record))

    def _add_fit(self) -> None:
        """Add the tables of the fit at each step, of any validation, and of the checks."""
        record = self.record
        if "steps" in self.wanted and len(self.changes) > 1:
            self._add_detail("Fit", steps.table(record, self.changes), "steps")
        if "validation" in self.wanted:
            if record.validation is not None:
                table = validation.validation_table(record.validation, record)
                self._add_detail("Fit", with_true_minus(table), "validation")
            if record.evaluation is not None:
                table = validation.evaluation_table(record.evaluation, record)
                table = prediction.with_unit_of_time(table, record)
                self._add_detail("Fit", with_true_minus(table), "evaluation")
            if self.not_validated:
                self.details.setdefault("Fit", []).append(Paragraph(self.not_validated))
        if "checks" in self.wanted and self.checks:
            self._add_detail("Fit", check_table.table(record.live(""), self.checks), "checks")

    def _add_figures(self) -> None:
        """Add one or two figures to the main part, and the others to the appendix."""
        if "figures" not in self.wanted:
            return
        from fdrmodels.reporting.reports.content import figures  # which imports matplotlib

        rows = [row for part in self.main if isinstance(part, Captioned) for row in part.cells.rows]
        n_rows = sum(math.ceil(len(row[0]) / _LABEL_WIDTH) for row in rows)  # with any that wrap
        if self.record.evaluation is not None:
            n_rows += _ROWS_OF_A_FIGURE
        has_room = n_rows <= _MOST_ROWS_BESIDE_A_LARGE_FIGURE
        leading, others, self.figure_keys = figures.of_model(self.account, 4 if has_room else 2)
        if has_lasso(self.record):
            others.append(Embedded(interactive.page(self.record, None)._repr_html_()))
        if self.has_appendix and "results" in self.wanted:
            self.main += leading
        else:
            others = [*leading, *others]
        self.details["Figures"] = others

    def _add_spss_output(self) -> None:
        """Add SPSS's tables, and the charts that its syntax asks for."""
        record = self.record
        if (
            "spss" in self.wanted
            and isinstance(record, SyntaxRecord)
            and not record.estimates.pooling
        ):
            from fdrmodels.reporting.reports.content import charts  # which imports matplotlib

            self.details["SPSS tables"] = list(map(Captioned, spss_tables.for_report(record)))
            self.details["SPSS charts"] = list(charts.requested(record))


def _with_note(table: TextTable, note: str) -> TextTable:
    """Return a `table` with a further `note` at the end of its own."""
    return replace(table, footer=f"{table.footer} {note}".strip())


def _validated(record: Record, is_wanted: bool) -> tuple[Record, str]:
    """Return the model `record` with a validation, if one `is_wanted`; and why it has none, or "".

    A model that was neither validated nor evaluated is cross-validated now, in 10 folds with the
    seed 0. The user's own result is not changed.
    """
    if not is_wanted or record.validation is not None or record.evaluation is not None:
        return record, ""
    if not isinstance(record, FitRecord):
        return record, "Validation needs the data, which a saved model does not hold."
    try:
        made = by_cross_validation(record.search("validate()"), FOLDS, None, Runner.of(0))
    except FDRModelsError:
        return record, (
            "Validation is left out, because this model's choice cannot be repeated on parts of "
            "its cases."
        )
    return replace(record, validation=made), ""
