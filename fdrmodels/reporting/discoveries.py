"""Words what a summary says of each finding: firm or tentative, its look-alikes, and its flaws.

A finding is a selected term. Its alternatives are the look-alikes that the data cannot tell from
it, and its support is the chance that it or one of them is real.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from fdrmodels._errors import listing
from fdrmodels._numbers import probability
from fdrmodels._spelling import either, kw
from fdrmodels.fitting.post_estimation.curve_check import CurveCheck
from fdrmodels.fitting.post_estimation.discoveries import Discovery, Flaw
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import TextTable

SUPPORT = (
    "Support is the chance that the term, or an alternative in its place, is truly associated with "
    "the outcome after adjustment. It is rough, and assumes that few candidates are real, with "
    "effects of about the size found."
)
UNWEIGHED = (
    "This model's file is too old to say which findings are firm, or which candidates resemble "
    "them. Fit the model again."
)
_ALTERNATIVES_SHOWN = 3
_MOST_ROWS = 12  # of the printed table
_MOST_NAMED = 3  # terms in a note


def findings(record: Record) -> list[Discovery]:
    """Return an assessment of each term that was selected for the fitted model `record`.

    Each has the term's label, the correlated candidates that could be the real term instead, the
    chance that it or one of them is real, and any reason to doubt it. The list is empty if no
    method chose among candidates, or the model was loaded from a file too old to hold these.
    """
    if not record.about.selecting:
        return []
    return record.discoveries or []


def table(record: Record, shortened: bool = False) -> TextTable:
    """Return the summary's table of how far to trust each selected term of model `record`.

    A row gives the term's grade (firm or tentative), the chance that it or a correlated look-alike
    is real, its robust p-value, any reasons to doubt it, and those look-alikes. The footer says
    what to do about each kind of row. If `shortened`, a table of over 12 findings has rows for the
    first 12 that call for care, with one look-alike each, and its footer counts the rest.
    """
    shown = everything = findings(record)
    most_alternatives = _ALTERNATIVES_SHOWN
    if shortened and len(everything) > _MOST_ROWS:
        doubtful = [each for each in everything if not each.identified or each.flaw]
        shown = doubtful[:_MOST_ROWS] or everything[:1]
        most_alternatives = 1
    columns = {
        "Term": [finding.term for finding in shown],
        "Finding": [finding.word for finding in shown],
        "Support": [rough(finding.support) for finding in shown],
        "Robust p": [probability(finding.robust_pvalue) for finding in shown],
        "Mark": [marks(finding) for finding in shown],
        "Alternatives": [_alternatives(finding, most_alternatives) for finding in shown],
    }
    left_aligned = ("Term", "Finding", "Mark", "Alternatives")
    footer = "\n".join([*_the_rest(shown, everything), *_footer_sentences(shown, everything)])
    return TextTable.of_columns("Findings", columns, left_aligned, footer=footer)


def notes(record: Record) -> Iterator[str]:
    """Yield a summary's note for each reason to doubt some selected terms of model `record`.

    Each names the terms and says what to do. A term may stand in for a curved effect, fail or lack
    a robust test, rest on one row, or be no longer needed beside the others.
    """
    shown = findings(record)
    flawed = {flaw: [finding for finding in shown if finding.flaw is flaw] for flaw in Flaw}
    names = {flaw: _named(flawed[flaw]) for flaw in Flaw}

    curve_note = _curve_note(shown)
    if curve_note:
        yield curve_note
    if flawed[Flaw.NOT_ROBUST]:
        options = kw("test", "robust")
        if not record.about.procedure.robust:
            options += f" and {kw('method', 'msfdr')}"
        yield f"Fails the robust test: {names[Flaw.NOT_ROBUST]}. Fit again with {options}."
    if flawed[Flaw.ONE_ROW]:
        rows = listing(f"{finding.term} ({finding.row})" for finding in flawed[Flaw.ONE_ROW])
        yield f"Rests on one row: {rows}. Check it, and refit without it."
    if flawed[Flaw.NO_ROBUST_TEST]:
        yield f"Has no robust test: {names[Flaw.NO_ROBUST_TEST]}. Merge its small levels."
    if flawed[Flaw.NOT_NEEDED]:
        yield f"No longer needed: {names[Flaw.NOT_NEEDED]}. Unless it is firm, refit without it."


def _named(some: list[Discovery]) -> str:
    """List the terms of the first three of `some` findings, and count the rest."""
    return listing((finding.term for finding in some), _MOST_NAMED)


def rough(support: float) -> str:
    """Format `support`, the chance that a selected term is real, as in "~0.85"; "" for NaN.

    It is rounded down to a multiple of 0.05, so that none looks exact, and none seems to reach 0.9,
    the mark for a firm result, when it does not. The extremes are shown as "<0.50" and ">0.99".
    """
    if math.isnan(support):
        return ""
    if support > 0.99:
        return ">0.99"
    if support < 0.5:
        return "<0.50"
    return f"~{math.floor(support * 20) / 20:.2f}"


def _alternatives(finding: Discovery, most: int) -> str:
    """List at `most` that many of a `finding`'s look-alikes, strongest first: "a, b (+2)"."""
    strongest = ", ".join(finding.alternatives[:most])
    n_more = len(finding.alternatives) - most
    if n_more > 0:
        return f"{strongest} (+{n_more:,})"
    return strongest


def _the_rest(shown: list[Discovery], everything: list[Discovery]) -> Iterator[str]:
    """Yield a line that counts the findings in `everything` that a table has not `shown`."""
    rest = [finding for finding in everything if finding not in shown]
    where = either("discoveries()", "--json")
    if all(finding.identified and not finding.flaw for finding in rest):
        if rest:
            yield f"The other {len(rest):,} are firm, with no alternative. {where} has them all."
        return
    n_firm = sum(finding.firm for finding in rest)
    yield f"Of the other {len(rest):,}, {n_firm:,} are firm. {where} has them all."


def marks(finding: Discovery) -> str:
    """Return the reasons to doubt a selected term, as in "may be a curve; rests on one row".

    They are read from `finding`, the term's assessment. The result is "" if there are none.
    """
    marks = []
    if finding.may_be_curve:
        marks.append("may be a curve")
    if finding.flaw:
        marks.append(finding.flaw.value)
    return "; ".join(marks)


def _footer_sentences(shown: list[Discovery], everything: list[Discovery]) -> Iterator[str]:
    """Yield the sentences under a summary's table of how far to trust each selected term.

    `shown` has the assessment of each term in the table, out of `everything`. The sentences explain
    only the words that it uses: "support", "tentative" and "alternative". Each fits on one line.
    """
    verdicts = {finding.word for finding in shown}
    if "" in verdicts:  # an old model file holds no verdicts
        yield UNWEIGHED
    else:
        yield "Support is the rough chance that it or an alternative is real. Firm takes 0.9."
    if "tentative" in verdicts:
        yield "Call a tentative finding a lead, until new data confirm it."
    if any(finding.alternatives for finding in shown):
        yield "An alternative is a look-alike that could be the real term: report both."
    if len(shown) == len(everything) and any(
        len(each.alternatives) > _ALTERNATIVES_SHOWN for each in shown
    ):
        yield f"{either('discoveries()', '--json')} lists them all."


def _curve_note(shown: list[Discovery]) -> str:
    """Return a summary's note that advises fitting again with curved effects, or else "".

    A selected term can stand in for a curved effect that was not among the candidates. `shown` has
    each selected term's assessment, with a verdict on that risk. The note gives only the strongest
    reason to suspect it, and names the terms.
    """
    names = {
        verdict: _named([finding for finding in shown if finding.curve_check is verdict])
        for verdict in CurveCheck
    }
    remedy = f"Fit again with {kw('curves', True)}"
    if names[CurveCheck.MAY_BE_A_CURVE]:
        return f"May be a curve: {names[CurveCheck.MAY_BE_A_CURVE]}. {remedy}."
    if names[CurveCheck.NOT_CHECKED]:
        return f"Not checked for curves: {names[CurveCheck.NOT_CHECKED]}. {remedy}."
    if any(finding.firm and finding.curve_check is CurveCheck.CORRELATED for finding in shown):
        return f"Could stand in for another's curve: {names[CurveCheck.CORRELATED]}. {remedy}."
    return ""
