"""The results paragraphs on the fit, and on what remains in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fdrmodels._numbers import count
from fdrmodels.families.checks import LEVEL, Check
from fdrmodels.families.wording import Wording
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.post_estimation.discoveries import Flaw
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import joined, many
from fdrmodels.reporting import validation
from fdrmodels.reporting.discoveries import alternatives, findings
from fdrmodels.reporting.reports.content.numbers import bounded, fixed, p_is, stated, symbols

_FLAWS = {
    Flaw.ONE_ROW: "The evidence for {} rests on a single case.",
    Flaw.NOT_ROBUST: "A test that allows for unequal variance and heavy tails did not confirm {}.",
    Flaw.NOT_NEEDED: "Beside the other terms, {} no longer met the threshold.",
    Flaw.NO_ROBUST_TEST: "Too few cases or clusters carried {} for a robust test.",
}


def fit(record: Record, auc: float | None = None, final: bool = False) -> str:
    """What was selected, and how well the model fits. It is the `final` one of several."""
    about, stats, said = record.about, record.estimates.stats, _selected(record)
    model = "The final model" if final else "The model"
    if not stats["df_model"]:
        return " ".join([*said, f"{model} has no predictor."])
    form = record.family.wording.fit
    lead = (Wording.fit if "{events}" in form and "events" not in stats else form).format(
        outcome=about.outcome,
        percent=100 * stats["rsquared"],
        about="" if record.final.layout.intercept else " about zero",
        **{name: count(stats.get(name, 0)) for name in ("nobs", "events")},
    )
    said.append(f"{model} {lead}{f', in {about.clusters:,} clusters' if about.clusters else ''}.")
    shares = record.family.fit_figures({**stats, **record.measures}) | {"AUC": auc or math.nan}
    figures = [f"{symbols(name)} = {bounded(v)}" for name, v in shares.items() if math.isfinite(v)]
    if test := coefficients.overall(record):
        than = "fitted better" if test.pvalue < 0.05 else "was not clearly better"
        said.append(f"It {than} than a model with no terms, {', '.join([stated(test), *figures])}.")
    elif figures:
        said.append(f"It had {joined(figures)}.")
    if about.ignores_selection:
        said.append(
            "The same data chose the terms and estimated them, so these figures flatter the model, "
            "and the intervals are too narrow."
        )
    elif about.none_selected and about.selecting:
        said.append("Its terms were those planned in advance.")
    if record.validation is not None:
        said.append(f"Corrected for optimism, it had {joined(list(_corrected(record)))}.")
    return " ".join(said)


def _corrected(record: Record) -> Iterator[str]:
    assert record.validation is not None
    for key, value in record.validation["corrected"].dropna().items():
        if key not in ("rmse", "brier"):
            name = validation.name_of(str(key), record)
            name = name if name[:2].isupper() else name[0].lower() + name[1:]
            yield f"{symbols(name)} = {fixed(value, 3) if key == 'slope' else bounded(value)}"


def failed(record: Record, checks: list[Check]) -> Iterator[str]:
    """The checks that failed, each with what follows from it."""
    yield from record.about.failed_checks
    for check in checks:
        told = any(check.name.partition(":")[0] in text for text in record.about.failed_checks)
        if check.pvalue < LEVEL and len(record.final.columns) and not told:
            yield f"Failed check ({check.name}, {p_is(check.pvalue)}). {check.verdict}"


def _selected(record: Record) -> list[str]:
    about, names = record.about, list(map(record.about.labeller.term, record.selected))
    if not about.selecting:
        return []
    if not names:
        return ["No candidate term was selected, which does not show that none has an effect."]
    verb = "was" if len(names) == 1 else "were"
    return [
        f"Of {many(about.m, 'candidate term')}, {len(names):,} {verb} selected: {joined(names)}."
    ]


def doubts(record: Record) -> Iterator[str]:
    """Which findings are firm, and what the selection does not settle."""
    found, label = findings(record), record.about.labeller.term
    if firm := [label(each.term) for each in found if each.firm]:
        noun, verb = ("finding", "was") if len(firm) == 1 else ("findings", "were")
        yield f"The {noun} for {joined(firm)} {verb} firm."
    if leads := [label(each.term) for each in found if each.word == "tentative"]:
        verbs = ("finding", "was", "needs") if len(leads) == 1 else ("findings", "were", "need")
        yield f"The {verbs[0]} for {joined(leads)} {verbs[1]} tentative, and {verbs[2]} new data."
    for each in (each for each in found if each.alternatives):
        yield (
            f"The data did not rule out that {label(each.term)} stood in for its look-alike"
            f"{'s' if len(each.alternatives) > 1 else ''} {alternatives(each, label)}."
        )
    if curved := [label(each.term) for each in found if each.may_be_curve]:
        yield f"Curved effects of single variables could also explain {joined(curved)}."
    for flaw, sentence in _FLAWS.items():
        if marked := [label(each.term) for each in found if each.flaw is flaw]:
            yield sentence.format(joined(marked))
