"""Table 2, with a row for each variable's effect; and the same rows with wider intervals."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdrmodels.reporting.document import INDENT, Figures, TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import fixed, short_pvalue
from fdrmodels.reporting.reports.content.scale import Scale
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.associations import FEW_CASES, Association, Effect
from fdrmodels.reporting.reports.facts.contrasts import ALPHA, Estimate
from fdrmodels.reporting.reports.facts.names import followed_by, outcome_name, without_units
from fdrmodels.reporting.reports.facts.subjects import Form

_MOST_LINES = 42  # of text, in the table of the main part
_LABEL_WIDTH = 40  # the characters that fit on one line of the first column
_MANY_EFFECTS = 6  # an association with more is the first to be shortened


class Row(NamedTuple):
    """One row of the table.

    Attributes
    ----------
    label
        The text of its first cell.
    association
        The association that it belongs to.
    effect
        The effect that it shows, if any.
    leads
        Whether it is its association's first row, which has the test and the grade.
    is_reference
        Whether it stands for a factor's reference level.
    """

    label: str
    association: Association
    effect: Effect | None = None
    leads: bool = False
    is_reference: bool = False

    @property
    def lines(self) -> int:
        """About how many lines of text its label takes."""
        return math.ceil(len(self.label) / _LABEL_WIDTH) or 1


@dataclass(frozen=True)
class AssociationTable:
    """Makes the tables of the associations in an `account`, with effects printed on its `scale`.

    `with_unadjusted` asks for a column of each effect in a model with no other variable.
    """

    account: Account
    scale: Scale
    with_unadjusted: bool

    # Which rows to show.

    def all_rows(self) -> dict[Association, list[Row]]:
        """Return every association's rows. The focus comes first."""
        focus = self.account.of_focus
        ordered = dict.fromkeys(
            [*(focus.associations if focus else ()), *self.account.associations]
        )
        return {association: list(self._rows(association)) for association in ordered}

    def rows_that_fit(self) -> dict[Association, list[Row]]:
        """Return the rows for the main part, which take about 42 lines at most.

        While they take more, the weakest associations are shortened: a factor keeps only its
        largest contrast, and an interaction only its first row. Then the weakest are left out. One
        that the prose quotes is never left out, and is shortened only if it has many rows.
        """
        rows = self.all_rows()
        quoted = {each for statement in self.account.statements for each in statement.quoted}
        weakest_first = sorted(rows, key=self._order_of_leaving)
        longest_first = sorted(weakest_first, key=lambda each: len(each.effects) <= _MANY_EFFECTS)
        for association in longest_first:
            is_spared = association in quoted and len(association.effects) <= _MANY_EFFECTS
            if _lines(rows) > _MOST_LINES and not is_spared:
                rows[association] = list(self._few_rows(association))
        for association in weakest_first:
            if _lines(rows) > _MOST_LINES and association not in quoted:
                del rows[association]
        return rows

    def _order_of_leaving(self, association: Association) -> tuple[bool, bool, float, int]:
        """Return a key that sorts first the associations that a shortened table can best spare."""
        is_tentative, pvalue = association.weakness
        place = self.account.associations.index(association)
        return bool(association.findings), not is_tentative, -pvalue, -place

    def _rows(self, association: Association) -> Iterator[Row]:
        """Yield all the rows of one `association`."""
        subject = association.subject
        effects = association.effects
        if len(effects) == 1 and not association.is_interaction:
            yield Row(self._heading(association), association, effects[0], leads=True)
            return
        yield Row(self._heading(association), association, association.product, leads=True)
        if association.is_interaction or self.account.record.final.equations:
            yield from (Row(self._label(association, each), association, each) for each in effects)
            return
        by_level = {id(effect.comparison.after): effect for effect in effects}
        for level in subject.settings if effects else ():
            effect = by_level.get(id(level))
            yield Row(INDENT + level.label, association, effect, is_reference=effect is None)

    def _few_rows(self, association: Association) -> Iterator[Row]:
        """Yield an `association`'s first row; and for a factor, that of its largest contrast."""
        first = next(self._rows(association))
        yield first
        if association.effects and not (first.effect or association.is_interaction):
            largest = association.largest
            yield Row(self._label(association, largest), association, largest)

    def _heading(self, association: Association) -> str:
        """Return the label of an `association`'s first row, such as "Age, per 10 years"."""
        subject = association.subject
        names = " × ".join(each.name.text for each in association.subjects)
        if association.is_interaction:
            steps = [each.comparisons[0].words for each in association.subjects if each.comparisons]
            if association.product and not self.scale.ratio and set(steps) != {"per unit"}:
                return f"{names} ({' × '.join(steps)})"
            return names
        if association.is_curve:
            names += " (curve)"
        if len(subject.comparisons) == 1:
            return followed_by(names, subject.comparisons[0].words)
        return names

    def _label(self, association: Association, effect: Effect) -> str:
        """Return the indented label of one `effect`, less what its `association`'s heading says."""
        parts = []
        if association.is_interaction or len(association.subject.comparisons) > 1:
            parts.append(effect.comparison.words)
        if effect.where:
            parts.append(association.subjects[1].where(effect.where))
        record = self.account.record
        if record.final.equations:
            level = record.final.equations[effect.equation]
            parts.append(record.family.wording.equation.format(equation=level))
        return INDENT + ", ".join(parts)

    # The tables.

    def table(self, rows: dict[Association, list[Row]], note: str = "") -> TextTable:
        """Return Table 2 with these `rows`. Any `note` goes at the end of its own."""
        groups = self._grouped(rows)
        shown = [row for group in groups.values() for row in group]
        columns = {
            **self._unadjusted_column(shown),
            **self._effect_columns(shown),
            italic("p"): [short_pvalue(self._pvalue(row)) for row in shown],
            "Finding": [_grade(row.association) if row.leads else "" for row in shown],
        }
        columns = {heading: cells for heading, cells in columns.items() if any(cells)}
        cells = iter(zip([row.label for row in shown], *columns.values()))
        body: list[Sequence[str]] = []
        for heading, group in groups.items():
            body += [[heading]] if heading and columns else []
            body += [next(cells) for _ in group]
        align = "l" + "".join("l" if heading == "Finding" else "r" for heading in columns)
        wording = self.account.record.family.wording
        title = (
            f"{wording.ratio or 'Coefficient'}s for {outcome_name(self.account.record).in_prose}"
        )
        footer = " ".join([*self._notes(shown, list(columns)), note]).strip()
        return TextTable(title, ["Variable", *columns], body, align, footer=footer)

    def allowing_for_selection(self) -> TextTable:
        """Return a table of the selected terms' effects, with intervals that allow for that.

        With k of m candidates selected, each has the level 1 - 0.05 k / m, which holds the false
        coverage rate at 5% (Benjamini and Yekutieli, 2005).
        """
        record = self.account.record
        alpha = ALPHA * len(record.selected) / record.about.m
        body = []
        for association, rows in self.all_rows().items():
            if set(association.terms) & set(record.selected):
                body += [[row.label, self._widened(row, alpha)] for row in rows]
        level = f"{100 * (1 - alpha):.4g}%"
        note = (
            f"These are {level} intervals, a level chosen so that on average at most 5% of the "
            "selected terms' intervals miss (Benjamini and Yekutieli, 2005). This is proved for "
            "independent estimates, and may hold only roughly here."
        )
        header = ["Variable", f"{self._measure} ({level} CI)"]
        return TextTable("Intervals that allow for the selection", header, body, "lr", footer=note)

    def _widened(self, row: Row, alpha: float) -> str:
        """Return the cell for a `row`'s effect with its interval at the level 1 - `alpha`."""
        effect = self._effect(row)
        if effect is None:
            return "Reference" if row.is_reference else ""
        contrasts = self.account.contrasts
        return self.scale.cell(
            contrasts.estimate(effect.changes, effect.equation, effect.where, alpha)
        )

    def _grouped(self, rows: dict[Association, list[Row]]) -> dict[str, list[Row]]:
        """Return the `rows` under their subheadings, which is "" if there was no selection."""
        about = self.account.record.about
        kept = "Entered without selection" if about.accounts else "In every model"
        groups: dict[str, list[Row]] = {}
        for association, own_rows in rows.items():
            heading = kept if association.is_kept else "Selected"
            groups.setdefault(heading if about.selecting else "", []).extend(own_rows)
        return groups

    # The columns.

    @property
    def _measure(self) -> str:
        """What a column of effects is called: "OR", "Difference, %" or "B"."""
        if self.scale.log_of_base:
            return "Difference, %"
        return self.scale.ratio or italic("B")

    def _effect(self, row: Row) -> Effect | None:
        """Return the effect that a `row` shows. A product's own is not shown as a ratio."""
        if self.scale.ratio and row.leads and row.association.is_interaction:
            return None
        return row.effect

    def _cell(self, row: Row, estimate: Estimate) -> str:
        """Return the cell for a `row`'s `estimate` and its interval."""
        if row.is_reference:
            return "Reference"
        if self._effect(row) and math.isnan(estimate.coef):
            return "Not estimable"
        return self.scale.cell(estimate)

    @property
    def _is_adjusted(self) -> bool:
        """Whether the model has several variables, so that each is adjusted for the others."""
        return len(self.account.subjects) > 1

    def _unadjusted_column(self, rows: Sequence[Row]) -> dict[str, list[str]]:
        """Return the cells of the `rows`' unadjusted effects under their heading, if wanted."""
        if not (self.with_unadjusted and self._is_adjusted and self.account.cases):
            return {}
        cells = []
        for row in rows:
            cell = "Reference" if row.is_reference else ""
            if row.effect:
                cell = self.scale.cell(self.account.unadjusted(row.association, row.effect))
            cells.append(cell)
        measure = self._measure.replace("Difference", "difference")
        return {f"Unadjusted {measure} (95% CI)": cells}

    def _effect_columns(self, rows: Sequence[Row]) -> dict[str, list[str]]:
        """Return the cells of the `rows`' adjusted effects, by heading.

        A ratio has one column with its interval. Other effects have B, SE, β and the interval.
        """
        effects = map(self._effect, rows)
        estimates = [effect.estimate if effect else Estimate() for effect in effects]
        cells = list(map(self._cell, rows, estimates))
        if self.scale.ratio:
            adjusted = "Adjusted " if self._is_adjusted else ""
            return {f"{adjusted}{self.scale.ratio} (95% CI)": cells}
        figures = list(map(self.scale.coefficient, estimates))
        beta_decimals = 2 if self.scale.digits is None else self.scale.digits
        columns = {
            italic("B"): [value or cell for (value, *_), cell in zip(figures, cells)],
            italic("SE"): [error for _, error, _, _ in figures],
            "β": [
                fixed(estimate.beta, beta_decimals) if _has_beta(row) else ""
                for row, estimate in zip(rows, estimates)
            ],
        }
        if self.scale.log_of_base:
            return columns | {f"{self._measure} (95% CI)": list(map(self.scale.cell, estimates))}
        intervals = [
            Figures.of("{} to {}", Lower=lower, Upper=upper) if lower else ""
            for _, _, lower, upper in figures
        ]
        return columns | {"95% CI": intervals}

    def _pvalue(self, row: Row) -> float:
        """Return a `row`'s p-value. Among ratios, only an association's first row has one."""
        if row.leads:
            return row.association.pvalue
        if row.effect and not self.scale.ratio:
            return row.effect.estimate.pvalue
        return math.nan

    # The note.

    def _notes(self, rows: Sequence[Row], headings: Sequence[str]) -> Iterator[str]:
        """Yield the sentences under a table with these `rows` and column `headings`."""
        record = self.account.record
        wording = record.family.wording
        if self.scale.ratio:
            yield f"{self.scale.ratio}, {str(wording.ratio).lower()}; CI, confidence interval."
        else:
            beta = f" β, {wording.beta.format(B=italic('B'))};" if "β" in headings else ""
            yield (
                f"{italic('B')}, coefficient{self._scale_of_coefficients}; {italic('SE')}, "
                f"standard error;{beta} CI, confidence interval."
            )
        if self._is_adjusted:
            each = "Adjusted estimates allow" if self.scale.ratio else "Each estimate is adjusted"
            yield f"{each} for all the other terms in the model."
        yield from self._notes_on_forms(rows)
        yield from self._notes_on_omissions(rows)
        yield from self._notes_on_gaps(rows)
        if "Finding" in headings:
            yield (
                "A selected term is firm if its support is at least 90%, and otherwise tentative. "
                "Support is the estimated probability that the term, or a closely correlated "
                "candidate in its place, is truly associated with the outcome after adjustment."
            )
        if any(finding.may_be_curve for row in rows for finding in row.association.findings):
            yield "An interaction that curved main effects could explain is also tentative."
        if record.about.ignores_selection:
            yield f"Intervals and {italic('p')}-values ignore the selection."

    @property
    def _scale_of_coefficients(self) -> str:
        """Words such as " on the log scale", where B is not a difference in the outcome itself."""
        if self.scale.log_of_base:
            return " on the log scale"
        if "partial_residuals" in self.account.record.family.offers:
            return ""
        return " on the scale of the link"

    def _notes_on_forms(self, rows: Sequence[Row]) -> Iterator[str]:
        """Yield sentences on how to read any factors, curves and products among the `rows`."""
        associations = list(dict.fromkeys(row.association for row in rows))
        own = [each for each in associations if not each.is_interaction]
        if any(len(each.effects) > 1 for each in own):
            yield (
                f"For a single variable with several rows, the first {italic('p')}-value tests "
                "them all."
            )
        bent = [each for each in own if each.subject.form is Form.CURVE]
        labeller = without_units(self.account.record.about)
        for each in bent:
            if each.is_transformed:
                form = labeller.factor(each.subject.variables[0].factor.label)
                yield f"{each.subject.name.in_prose} entered the model as {form}."
        modifiers = [row.association.subjects[1] for row in rows if row.effect and row.effect.where]
        numbers = [each.subject for each in bent]
        numbers += [each for each in modifiers if each.form is not Form.LEVELS]
        if numbers and self.account.cases:
            sentence = "Where a row names values of a numeric variable, they are its quartiles"
            if not all(subject.at_quartiles for subject in numbers):
                sentence += ", or more extreme percentiles if the quartiles are equal"
            yield f"{sentence}."
        if any(each.is_curve for each in own):
            yield f"The {italic('p')}-value of a curve tests the whole association."
        if any(row.effect and row.effect.where for row in rows):
            yield (
                "The rows under an interaction (×) give the effect of the first variable at given "
                f"values of the second. The {italic('p')}-value on the interaction's line tests "
                "whether that effect changes with the second variable."
            )
        if any(self.account.modifiers(each.subject) for each in own):
            yield "The main effect of a variable that interacts with others is averaged over them."
        columns = [name for subject in self.account.subjects for name in subject.columns]
        if len(set(columns)) < len(columns):
            yield "Some terms are computed from the same variable, so they cannot change alone."

    def _notes_on_omissions(self, rows: Sequence[Row]) -> Iterator[str]:
        """Yield a sentence on how the contrast was chosen, if any factor's `rows` have only one."""
        shown = Counter(row.association for row in rows if row.effect)
        cut = [
            each for each in shown if not each.is_interaction and shown[each] < len(each.effects)
        ]
        if not cut:
            return
        sentence = (
            "Where only one of a variable's contrasts is shown, it is the largest difference from "
            f"the reference category among the categories with at least {FEW_CASES} cases and "
            f"{italic('p')} < .05"
        )
        largest = [each.largest for each in cut]
        if any(
            each.comparison.after.cases < FEW_CASES or not each.estimate.is_clear
            for each in largest
        ):
            sentence += ", or among the rest if there are none"
        yield f"{sentence}. The variable's {italic('p')}-value also covers the contrasts not shown."

    def _notes_on_gaps(self, rows: Sequence[Row]) -> Iterator[str]:
        """Yield sentences on why any of the `rows` lacks an interval."""
        estimates = self.account.record.estimates
        if any(row.effect and math.isinf(row.effect.estimate.coef) for row in rows):
            yield (
                "An infinite estimate or a ratio of 0 means that some outcomes were predicted "
                "perfectly."
            )
        if estimates.unsupported(np.eye(len(estimates.beta))).any():
            yield (
                "An estimate that rests on a single case or cluster has no interval, and is left "
                "out of its variable's test."
            )


def _has_beta(row: Row) -> bool:
    """Test whether a `row` shows a term's own coefficient, and not a simple slope or a curve."""
    return bool(row.effect and not row.effect.where and not row.association.is_curve)


def _lines(rows: dict[Association, list[Row]]) -> int:
    """Count about how many lines of text these `rows` of the table take."""
    return sum(row.lines for own_rows in rows.values() for row in own_rows)


def _grade(association: Association) -> str:
    """Return an `association`'s cell in the column "Finding", such as "Firm"; "" if it has none."""
    if not any(finding.word for finding in association.findings):
        return ""
    if association.is_tentative:
        return "Tentative"
    if association.is_kept:
        is_firm = any(finding.firm for finding in association.findings)
        return "Curve firm" if is_firm else "Curve tentative"
    return "Firm; curve tentative" if association.bend_is_tentative else "Firm"
