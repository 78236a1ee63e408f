"""Sets SPSS's own selection for some syntax beside the one made by the user's rule or test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

TITLE = "Selections Compared"
_SIDES = ("SPSS", "Here")
_MOST_TERMS_LISTED = 30
# What became of a term, by whether SPSS's criteria selected it and whether the user's rule did.
_OUTCOMES = {
    (True, True): "Survives",
    (True, False): "Does not survive",
    (False, True): "Added",
    (False, False): "Entered in both",
}


@dataclass(frozen=True)
class Comparison:
    """Two fits of one SPSS command, which differ in how they select the terms.

    Attributes
    ----------
    written
        The fit by the syntax's own criteria, as SPSS would run it.
    record
        The fit by the rule or the test that the user put in their place.
    """

    written: SyntaxRecord
    record: SyntaxRecord

    @classmethod
    def of(cls, record: Record) -> Comparison | None:
        """Pair the fit of an SPSS command, in `record`, with the fit that SPSS's own criteria give.

        This is for a user who replaced the entry and removal criteria in the syntax, by an FDR rule
        or a robust test for instance. Returns None for any other fit, and if the syntax's own
        criteria cannot be run.
        """
        if not isinstance(record, SyntaxRecord) or record.history.as_written is None:
            return None
        try:
            return cls(record.as_written, record)
        except FDRModelsError:
            return None

    @property
    def rule(self) -> str:
        """The user's stopping rule, which replaced the criteria in some SPSS syntax, in words.

        Its name is followed by any false discovery rate, as in "at q = 0.05", and by "with the
        robust test" if the standard errors are robust.
        """
        about = self.record.about
        rule = about.rule
        if "q" in about.options:
            rule += f" at q = {about.options['q']:g}"
        if self.record.fit.estimates.cov_type != "nonrobust":
            rule += " with the robust test"
        return rule

    @property
    def short_rule(self) -> str:
        """A column heading for the model that the user's stopping rule chose, set beside SPSS's.

        It is "FDR, q = 0.05", with the rule's false discovery rate, or "Here" if the rule has none.
        """
        options = self.record.about.options
        if "q" in options:
            return f"FDR, q = {options['q']:g}"
        return "Here"

    def frame(self) -> pd.DataFrame:
        """Return a table that compares the model chosen by SPSS's criteria with the user's rule's.

        Each slope in either model has a row. The columns are its label, its B and Sig. in each
        model, what the user's rule did with its term (such as "Does not survive"), and, for a term
        that this rule selected, whether the evidence that it is real is firm or tentative.
        """
        verdicts = {finding.term: finding.word for finding in self.record.discoveries}
        rows: dict[str, dict[str, object]] = {}
        for side, record in zip(_SIDES, (self.written, self.record)):
            final = record.final
            slopes = coefficients.table(record).iloc[final.first_slope :]
            terms = map(final.layout.label, final.layout.term_of(final.slope_columns))
            for term, slope in zip(terms, slopes.itertuples()):
                selected_by = (term in self.written.selected, term in self.record.selected)
                row = rows.setdefault(slope.Index, {"Label": slope.label})
                row["Outcome"] = _OUTCOMES[selected_by]
                row["Finding"] = verdicts.get(term, "")
                row[f"{side}|B"] = slope.coef
                row[f"{side}|Sig."] = slope.pvalue

        figures = []
        for side in _SIDES:
            figures += [f"{side}|B", f"{side}|Sig."]
        index = pd.Index(list(rows), name="Variable", dtype=object)
        frame = pd.DataFrame(list(rows.values()), index, ["Label", *figures, "Outcome", "Finding"])
        return frame.astype(dict.fromkeys(figures, np.float64))

    def in_words(self) -> str:
        """Return a paragraph comparing the terms chosen by SPSS's criteria and by the user's rule.

        It says how many each selects, which the user's rule drops or adds, and how many of its
        terms are firm, which takes at least a 90% chance of being real.
        """
        by_spss = self.written.selected
        by_rule = self.record.selected
        label = self.record.about.labeller.term
        lost = [label(term) for term in by_spss if term not in by_rule]
        added = [label(term) for term in by_rule if term not in by_spss]
        n_firm = sum(finding.firm for finding in self.record.discoveries)

        text = (
            f"As SPSS runs it, the syntax selects {len(by_spss):,} of {self.written.about.m:,} "
            f"candidates. In its place, {self.rule} selects {len(by_rule):,}."
        )
        if lost:
            verb = "do" if len(lost) > 1 else "does"
            names = listing(lost, _MOST_TERMS_LISTED)
            text += f" Of SPSS's terms, {len(lost):,} {verb} not survive: {names}."
        elif by_spss:
            text += " Each of SPSS's terms survives."
        if added:
            text += f" It adds {listing(added, _MOST_TERMS_LISTED)}."
        if n_firm:
            verb = "are" if n_firm > 1 else "is"
            text += f" Of its findings, {n_firm:,} {verb} firm."
        elif by_rule:
            text += " Its findings are all tentative."
        return text
