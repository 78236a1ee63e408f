"""A report's tables of the search, and of what its discoveries amount to."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.layout import Layout
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.post_estimation.discoveries import Flaw
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting.discoveries import SUPPORT, UNWEIGHED, marks, rough
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports.blocks import Paragraph, italic
from fdrmodels.reporting.reports.content.numbers import bounded, estimate, fixed, pvalue, whole
from fdrmodels.reporting.reports.facts.names import without_units
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.summary import steps_shown

_MOST_LISTED = 80  # candidates of one kind
# What became of a step's term, by whether the step was made and by what it would do.
_OUTCOMES = {
    (True, "enter"): "Entered",
    (True, "remove"): "Removed",
    (False, "enter"): "Not entered",
    (False, "remove"): "Kept",
}


def candidates(record: Record) -> TextTable | None:
    """Return a table of the candidates of the model `record` by kind; None for a saved one."""
    if not isinstance(record, FitRecord):
        return None
    layout = record.fit.problem.layout
    terms = np.arange(layout.n_keep, len(layout.terms))
    if record.about.accounts:  # SPSS's blocks, of which only some select
        offered = set(record.candidates)
        terms = np.array(
            [term for term in range(len(layout.terms)) if layout.label(term) in offered]
        )
    members = layout.terms[terms]
    is_single = (members >= 0).sum(axis=1) == 1
    is_power = ((members == members[:, :1]) | (members < 0)).all(axis=1) & ~is_single
    is_spline = np.array([is_curve(variable.factor) for variable in layout.variables])[
        members[:, 0]
    ]
    kinds = {
        "Variables": is_single & ~is_spline,
        "Curves": is_single & is_spline,
        "Powers": is_power,
        "Products": ~is_single & ~is_power,
    }
    rows = [
        [kind, whole(is_of_kind.sum()), _in_a_list(record.about, layout, terms[is_of_kind])]
        for kind, is_of_kind in kinds.items()
        if is_of_kind.any()
    ]
    return TextTable("The candidate terms", ["Kind", "Number", "Terms"], rows, "lrl")


def _in_a_list(about: FitMetadata, layout: Layout, terms: Array) -> str:
    """Name the first 80 of some `terms` of a `layout`; or say so if they are all possible pairs."""
    labeller = without_units(about)
    members = layout.terms[terms]
    variables = np.unique(members[members >= 0])
    are_pairs = ((members >= 0).sum(axis=1) == 2).all() and layout.is_product(terms[0])
    if are_pairs and 3 < len(terms) == math.comb(len(variables), 2):
        names = [labeller.factor(layout.variables[number].factor.label) for number in variables]
        return f"Every pair of: {_separated(names, len(names))}"
    names = [labeller.term(layout.label(term)) for term in terms[:_MOST_LISTED]]
    return _separated(names, len(terms))


def _separated(names: list[str], total: int) -> str:
    """Join at most 80 `names` with semicolons, and say how many more there are of the `total`."""
    text = "; ".join(names[:_MOST_LISTED])
    if total > _MOST_LISTED:
        return f"{text}; and {total - _MOST_LISTED:,} more"
    return text


def path(record: Record) -> TextTable:
    """Return a report's table of the stepwise search behind the fitted model `record`.

    Each step that was made, and one to three past the stop, has its term, test, threshold and
    outcome. After an exhaustive search, each row is instead the best model of its size.
    """
    about = record.about
    steps = record.first_steps(steps_shown(about))
    of_subsets = "criterion" in steps
    q_value = f"{italic('q')}-value"
    columns = {
        "Step": [str(step) for step in steps.index],
        "Term": [_path_label(about, term, of_subsets) for term in steps["term"]],
        **_evidence_columns(about, steps),
        q_value: list(map(pvalue, steps["qvalue"])),
        "Outcome": _outcomes(steps, about.taken, of_subsets),
    }
    ending = about.ending
    if about.by_hand:
        ending = "the model was picked from the path afterwards"
    elif len(record.selected) == about.m:
        ending = "every candidate had entered"
    note = f"The search stopped {about.where_stopped}: {ending}."
    if about.taken < len(steps) and not of_subsets:
        note += " The rows after the stop show what would have come next."
    if any(columns[q_value]):
        note += (
            f" The {q_value} is the lowest false discovery rate at which the search would select "
            "the term, perhaps at another step."
        )
    left = ("Step", "Term", "Outcome")
    return TextTable.of_columns("The selection path", columns, left, cut=about.taken, footer=note)


def _path_label(about: FitMetadata, term: str, of_subsets: bool) -> str:
    """Return a reader's name for `term`, in a report's table of the steps of a search.

    It uses the data file's variable labels, which `about` holds. With `of_subsets` the search was
    exhaustive, and `term` is a whole model such as "a + b", each of whose terms is renamed.
    """
    if of_subsets:
        return " + ".join(map(without_units(about).term, term.split(" + ")))
    return without_units(about).term(term)


def _evidence_columns(about: FitMetadata, steps: pd.DataFrame) -> dict[str, list[str]]:
    """Return the cells, by heading, of the test columns in a report's table of search steps.

    `steps` has a row for each step. The columns are its df, p-value and threshold, and any knockoff
    statistic or estimated false selection rate; `about` names the search's method. The p-values
    have enough decimals to show two digits of the least threshold.
    """
    thresholds = steps["p_to_enter"]
    least = min([1e-2, *thresholds[thresholds > 0]])
    decimals = 1 - math.floor(math.log10(least))
    threshold_heading = f"{italic('p')}-to-enter"
    if (steps["action"] == "remove").any():
        threshold_heading = "Threshold"
    columns = {
        italic("df"): list(map(whole, steps["df"].astype(float))),
        italic("p"): [pvalue(value, decimals) for value in steps["pvalue"]],
        threshold_heading: [bounded(value, decimals) for value in thresholds],
    }
    if about.procedure.evidence is Evidence.KNOCKOFFS:
        columns[italic("W")] = list(map(fixed, steps["statistic"]))
    if "fsr" in steps:
        columns["Estimated FSR"] = list(map(bounded, steps["fsr"]))
    return columns


def _outcomes(steps: pd.DataFrame, taken: int, of_subsets: bool) -> list[str]:
    """Return "Entered", "Removed", "Not entered" or "Kept" for each step of a search.

    `steps` has a row for each proposed entry or removal, of which the first `taken` were made. With
    `of_subsets` each row is instead the best model of its size: row `taken` gets "Selected", and
    the rest "".
    """
    if of_subsets:
        return ["Selected" if step == taken else "" for step in steps.index]
    return [_OUTCOMES[step <= taken, action] for step, action in steps["action"].items()]


def discoveries(record: Record) -> TextTable:
    """Return a report's table of how far to trust each selected term of the model `record`.

    A row gives the term's grade (firm or tentative), the chance that it or a correlated look-alike
    is real, its robust p-value, and those look-alikes. A model loaded from an old file has only the
    robust p-values.
    """
    label = without_units(record.about).term
    findings = record.discoveries or []
    columns = {
        "Term": [label(finding.term) for finding in findings],
        "Finding": [finding.word.title() for finding in findings],
        "Support": [rough(finding.support).replace("0.", " .") for finding in findings],
        f"Robust {italic('p')}": [pvalue(finding.robust_pvalue) for finding in findings],
    }
    note = (
        f"Robust {italic('p')} tests the term in the final model with the robust test of the "
        "search, which allows for unequal variance and for any clusters or survey design. It "
        "ignores the selection, and can differ from the test of the coefficients."
    )
    if record.about.options.get("test") != "robust":
        note = (
            f"Robust {italic('p')} is from a test of the term in the final model that uses a "
            "sandwich estimate of the variance. It ignores the selection."
        )
    if all(finding.word for finding in findings):
        columns["Alternatives"] = [
            "; ".join(map(label, finding.alternatives)) or "None" for finding in findings
        ]
        columns["Caution"] = [marks(finding).capitalize() for finding in findings]
        note = (
            "An alternative is another candidate that meets two conditions: its simple or partial "
            "correlation with the term is at least .5, and the data leave it plausible that it, "
            "rather than the term, accounts for the association (after Wang, Sarkar, Carbonetto "
            f"and Stephens, 2020). {SUPPORT} A finding is firm if its support is .9 or more, and "
            f"otherwise tentative. {note}"
        )
        if any(finding.may_be_curve for finding in findings):
            note += (
                " An interaction that may be a curve is one that curved main effects could "
                "explain; it is tentative, whatever its support."
            )
        curved = {f"curve({term})" for finding in findings for term in finding.alternatives}
        if curved & set(record.final.coefficients_by_term):
            note += (
                " Support is averaged over plausible models, and in each the term is adjusted for "
                "that model's other terms, which need not be the selected ones. So a variable "
                "whose curve was selected can still be an alternative, as a straight line in the "
                "models that lack its curve."
            )
        if any(finding.flaw is Flaw.NOT_NEEDED for finding in findings):
            note += (
                " “No longer needed” marks a term that passed when it entered, but whose "
                f"{italic('p')}-value in the final model is above the most lenient threshold that "
                "the search used."
            )
    else:
        note = f"{UNWEIGHED} {note}"
    left = ("Term", "Finding", "Alternatives", "Caution")
    return TextTable.of_columns("The findings", columns, left, footer=note)


def beside_spss(comparison: Comparison, digits: int | None) -> tuple[Paragraph, TextTable]:
    """Return a report's paragraph and table that compare SPSS's choice of terms with ours.

    `comparison` holds two fits of one SPSS command: by its own criteria, and by the rule that the
    user put in their place. The table has each coefficient's estimate and p-value in both, and
    whether it survived. `digits` is the estimates' decimals, or None to suit their errors.
    """
    models = [coefficients.table(comparison.written), coefficients.table(comparison.record)]
    ratio = comparison.record.family.wording.ratio
    rows = []
    for name, verdict in comparison.frame().iterrows():
        cells = []
        for model in models:
            if name in model.index:
                coefficient = model.loc[name]
                cells += [estimate(coefficient, bool(ratio), digits)[0], pvalue(coefficient.pvalue)]
            else:
                cells += ["", ""]
        rows.append([verdict["Label"], *cells, verdict["Outcome"], verdict["Finding"].title()])
    header = ["Term", *[ratio or italic("B"), italic("p")] * 2, "Outcome", "Finding"]
    spanners = ["", "SPSS", "SPSS", comparison.short_rule, comparison.short_rule, "", ""]
    note = (
        f"The {italic('p')}-values are those of each final model, and ignore the selection. A "
        "term that does not survive may still have an effect: the evidence for it is too weak, "
        "given how many candidates were tried."
    )
    table = TextTable("The two selections", header, rows, "lrrrrll", footer=note, groups=spanners)
    return Paragraph(comparison.in_words()), table
