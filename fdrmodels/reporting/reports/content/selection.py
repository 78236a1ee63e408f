"""A report's tables of the search, and of what its discoveries amount to."""

from __future__ import annotations

import math

from fdrmodels.fitting.post_estimation import coefficients, selective
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting.discoveries import SUPPORT, UNWEIGHED, rough
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports.blocks import Paragraph, italic
from fdrmodels.reporting.reports.content.numbers import bounded, estimate, fixed, pvalue, whole
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.summary import STEPS_PAST_STOP


def path(record: Record) -> TextTable:
    """The steps that were made, and a few past the stop."""
    about, p, q = record.about, italic("p"), italic("q")
    steps = record.first_steps(about.taken + STEPS_PAST_STOP)
    least = min([1e-2, *steps["p_to_enter"][steps["p_to_enter"] > 0]])
    decimals, leaving = 1 - math.floor(math.log10(least)), (steps["action"] == "remove").any()
    words = {
        (True, "enter"): "Entered",
        (True, "remove"): "Removed",
        (False, "enter"): "Not entered",
    }
    subsets = "criterion" in steps  # where each row is the best model of its size
    columns = {
        "Step": [str(step) for step in steps.index],
        "Term": [
            " + ".join(map(about.labeller.term, term.split(" + ") if subsets else [term]))
            for term in steps["term"]
        ],
        italic("df"): list(map(whole, steps["df"].astype(float))),
        p: [pvalue(value, decimals) for value in steps["pvalue"]],
        "Threshold" if leaving else f"{p}-to-enter": [
            bounded(v, decimals) for v in steps["p_to_enter"]
        ],
        italic("W"): list(map(fixed, steps["statistic"]))
        if about.procedure.evidence is Evidence.KNOCKOFFS
        else [],
        "Estimated FSR": list(map(bounded, steps.get("fsr", []))),
        f"{q}-value": list(map(pvalue, steps["qvalue"])),
        "Outcome": [
            ("Selected" if step == about.taken else "")
            if subsets
            else words.get((step <= about.taken, action), "Kept")
            for step, action in steps["action"].items()
        ],
    }
    ending = "the model was picked from the path afterwards" if about.by_hand else about.ending
    note = [f"The search stopped {about.where_stopped}: {ending}."]
    if about.taken < len(steps) and not subsets:
        note.append("The rows below the line show what came next.")
    if any(columns[f"{q}-value"]):
        note.append(f"The {q}-value is the lowest false discovery rate at which the step is made.")
    left, footer = ("Step", "Term", "Outcome"), " ".join(note)
    return TextTable.of_columns("The selection path", columns, left, cut=about.taken, footer=footer)


def discoveries(record: Record) -> TextTable:
    """Whether each finding is firm, and what its term could be mistaken for."""
    label, found = record.about.labeller.term, record.discoveries or []
    weighed = all(each.word for each in found)
    columns = {
        "Term": [label(each.term) for each in found],
        "Finding": [each.word.title() for each in found],
        "Support": [rough(each.support).replace("0.", " .") for each in found],
        f"Robust {italic('p')}": [pvalue(each.robust_pvalue) for each in found],
        "Alternatives": [", ".join(map(label, each.alternatives)) or "None" for each in found],
    }
    note = "The robust test allows for unequal variance, and ignores the selection."
    if weighed:
        note = (
            "An alternative correlates with its term by .5 or more, plainly or given the other "
            "terms, and could be the real one (after Wang, Sarkar, Carbonetto and Stephens, 2020). "
            f"{SUPPORT} A finding is firm if that is .9 or more, and otherwise tentative. {note}"
        )
        if any(each.may_be_curve for each in found):
            note += " A product that curves would explain is tentative, whatever its support."
    else:
        note, columns["Alternatives"] = f"{UNWEIGHED} {note}", []
    left = ("Term", "Finding", "Alternatives")
    return TextTable.of_columns("The findings", columns, left, footer=note)


def adjusted_intervals(record: Record, digits: int | None) -> TextTable:
    """The selected terms' intervals, widened for the selection."""
    share, ratio = len(record.selected) / record.about.m, record.family.wording.ratio
    wide = selective.false_coverage(record.final, record.estimates, record.selected, share, 0.05)
    table = coefficients.table(record, 0.05 * share).loc[wide.index]
    rows = [[row.label, *estimate(row, bool(ratio), digits)] for row in table.itertuples()]
    note = (
        f"These are {100 * (1 - 0.05 * share):.4g}% intervals, a level chosen so that on average "
        "at most 5% of the selected terms' intervals miss (Benjamini and Yekutieli, 2005). That "
        "is proved for independent estimates."
    )
    header = ["Term", ratio or italic("B"), "Lower", "Upper"]
    return TextTable("Intervals that allow for the selection", header, rows, "lrrr", None, note)


def beside_spss(comparison: Comparison, digits: int | None) -> tuple[Paragraph, TextTable]:
    """Each coefficient of SPSS's model and of the one that replaced it, and what became of it."""
    sides = [coefficients.table(each) for each in (comparison.written, comparison.record)]
    ratio, rows = comparison.record.family.wording.ratio, []
    for name, row in comparison.frame().iterrows():
        cells = []
        for table in sides:
            own = table.loc[name] if name in table.index else None
            cells += (
                ["", ""]
                if own is None
                else [estimate(own, bool(ratio), digits)[0], pvalue(own.pvalue)]
            )
        rows.append([row["Label"], *cells, row["Outcome"], row["Finding"].title()])
    header = ["Term", *[ratio or italic("B"), italic("p")] * 2, "Outcome", "Finding"]
    groups = ["", "SPSS", "SPSS", comparison.short_rule, comparison.short_rule, "", ""]
    note = (
        f"The {italic('p')}-values are those of each final model, and ignore the selection. A "
        "term that does not survive may still have an effect: the evidence for it is too weak, "
        "given how many candidates were tried."
    )
    table = TextTable("The two selections", header, rows, "lrrrrll", None, note, groups)
    return Paragraph(comparison.in_words()), table
