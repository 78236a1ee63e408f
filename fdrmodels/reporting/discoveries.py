"""Words what a summary says of each finding: firm or tentative, its look-alikes, and its flaws.

A finding is a selected term. Its alternatives are the look-alikes that the data cannot tell from
it, and its support is the chance that it or one of them is real.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from fdrmodels._errors import listing
from fdrmodels._numbers import probability
from fdrmodels._spelling import either, kw
from fdrmodels.fitting.post_estimation.curve_check import CurveCheck
from fdrmodels.fitting.post_estimation.discoveries import Discovery, Flaw
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import TextTable

SUPPORT = (
    "Support is the chance that the term or an alternative is real. It is rough, and assumes that "
    "few candidates are real, with effects of about the size found."
)
UNWEIGHED = (
    "This model's file is too old to say which findings are firm, or which candidates resemble "
    "them. Fit the model again."
)
_ALTERNATIVES_SHOWN = 3


def findings(record: Record) -> list[Discovery]:
    """Return an assessment of each term that was selected for the fitted model `record`.

    Each has the term's label, the correlated candidates that could be the real term instead, the
    chance that it or one of them is real, and any reason to doubt it. The list is empty if no
    method chose among candidates, or the model was loaded from a file too old to hold these.
    """
    if not record.about.selecting:
        return []
    return record.discoveries or []


def table(record: Record) -> TextTable:
    """Return the summary's table of how far to trust each selected term of model `record`.

    A row gives the term's grade (firm or tentative), the chance that it or a correlated look-alike
    is real, its robust p-value, any reasons to doubt it, and those look-alikes. The footer says
    what to do about each kind of row.
    """
    shown = findings(record)
    columns = {
        "Term": [finding.term for finding in shown],
        "Finding": [finding.word for finding in shown],
        "Support": [rough(finding.support) for finding in shown],
        "Robust p": [probability(finding.robust_pvalue) for finding in shown],
        "Mark": [marks(finding) for finding in shown],
        "Alternatives": [alternatives(finding, str) for finding in shown],
    }
    left_aligned = ("Term", "Finding", "Mark", "Alternatives")
    footer = " ".join(_footer_sentences(shown))
    return TextTable.of_columns("Findings", columns, left_aligned, footer=footer)


def notes(record: Record) -> Iterator[str]:
    """Yield a summary's note for each reason to doubt some selected terms of model `record`.

    Each names the terms and says what to do. A term may stand in for a curved effect, fail or lack
    a robust test, rest on one row, or be no longer needed beside the others.
    """
    shown = findings(record)
    flawed = {flaw: [finding for finding in shown if finding.flaw is flaw] for flaw in Flaw}
    names = {flaw: listing(finding.term for finding in flawed[flaw]) for flaw in Flaw}

    curve_note = _curve_note(shown)
    if curve_note:
        yield curve_note
    if flawed[Flaw.NOT_ROBUST]:
        options = kw("test", "robust")
        if not record.about.procedure.robust:
            options += f" and {kw('method', 'msfdr')}"
        yield (
            f"Fails the robust test: {names[Flaw.NOT_ROBUST]}. Unequal variance or heavy tails "
            f"may have let it in. Fit again with {options}."
        )
    if flawed[Flaw.ONE_ROW]:
        rows = listing(f"{finding.term} ({finding.row})" for finding in flawed[Flaw.ONE_ROW])
        yield f"Rests on one row: {rows}. Check the row, and fit again without it."
    if flawed[Flaw.NO_ROBUST_TEST]:
        yield (
            f"Has no robust test: {names[Flaw.NO_ROBUST_TEST]}. Too few cases or clusters carry "
            "it, so it has no support. Merge its small levels, or treat it as unconfirmed."
        )
    if flawed[Flaw.NOT_NEEDED]:
        yield (
            f"No longer needed: {names[Flaw.NOT_NEEDED]}. Beside the other terms it misses the "
            "threshold. Unless it is firm, take it out of the formula and refit."
        )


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


def alternatives(finding: Discovery, label: Callable[[str], str]) -> str:
    """List the candidates that could be real in a selected term's place: "a, b, c and 2 more".

    `finding` is the selected term's assessment, which holds these correlated candidates, strongest
    first. `label` turns a name into the text to show for it. The result is "" if there are none.
    """
    strongest = ", ".join(map(label, finding.alternatives[:_ALTERNATIVES_SHOWN]))
    n_more = len(finding.alternatives) - _ALTERNATIVES_SHOWN
    if n_more > 0:
        return f"{strongest} and {n_more:,} more"
    return strongest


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


def _footer_sentences(shown: list[Discovery]) -> Iterator[str]:
    """Yield the sentences under a summary's table of how far to trust each selected term.

    `shown` has the assessment of each term in the table. The sentences explain only the words that
    it uses: "firm", "tentative", "alternative" and "support".
    """
    verdicts = {finding.word for finding in shown}
    if "firm" in verdicts:
        yield "Firm (support of 0.9 or more): report it."
    if "tentative" in verdicts:
        yield "Tentative: call it a lead, until new data confirm it."
    if any(finding.alternatives for finding in shown):
        yield "An alternative is a look-alike that could be the real term: report them together."
    if any(len(finding.alternatives) > _ALTERNATIVES_SHOWN for finding in shown):
        yield f"{either('discoveries()', '--json')} lists them all."
    if "" in verdicts:  # an old model file holds no verdicts
        yield UNWEIGHED
    else:
        yield SUPPORT


def _curve_note(shown: list[Discovery]) -> str:
    """Return a summary's note that advises fitting again with curved effects, or else "".

    A selected term can stand in for a curved effect that was not among the candidates. `shown` has
    each selected term's assessment, with a verdict on that risk. The note gives only the strongest
    reason to suspect it, and names the terms.
    """
    names = {
        verdict: listing(finding.term for finding in shown if finding.curve_check is verdict)
        for verdict in CurveCheck
    }
    remedy = f"Fit again with {kw('curves', True)}"
    if names[CurveCheck.MAY_BE_A_CURVE]:
        return (
            f"May be a curve: {names[CurveCheck.MAY_BE_A_CURVE]}. Curved effects of single "
            f"variables would explain such a product too, so it is not firm. {remedy}, or add a "
            "term such as curve(np.log(x))."
        )
    if names[CurveCheck.NOT_CHECKED]:
        return (
            f"Not checked for curves: {names[CurveCheck.NOT_CHECKED]}. A product can stand in for "
            f"the curved effect of one variable. {remedy}."
        )
    if any(finding.firm and finding.curve_check is CurveCheck.CORRELATED for finding in shown):
        return (
            "A variable can stand in for the curved effect of another that it correlates with, as "
            f"{names[CurveCheck.CORRELATED]} could here. {remedy}."
        )
    return ""
