"""The results paragraphs on the fit, and on what remains in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fdrmodels._numbers import count
from fdrmodels.families.checks import LEVEL, Check
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.post_estimation.discoveries import Flaw
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import joined, many
from fdrmodels.reporting.discoveries import alternatives, findings
from fdrmodels.reporting.reports.content import performance
from fdrmodels.reporting.reports.content.numbers import bounded, p_is, stated, symbols

_FLAWS = {
    Flaw.ONE_ROW: "The evidence for {} rests on a single case.",
    Flaw.NOT_ROBUST: "A test that allows for unequal variance and heavy tails did not confirm {}.",
    Flaw.NOT_NEEDED: "Beside the other terms, {} no longer met the threshold.",
    Flaw.NO_ROBUST_TEST: "Too few cases or clusters carried {} for a robust test.",
}


def fit(record: Record, final: bool = False) -> str:
    """Return a report's paragraph on which terms were selected, and how well the model fits.

    Parameters
    ----------
    record
        The fitted model.
    final
        Whether to call it "the final model", because earlier ones have just been described.
    """
    about = record.about
    sentences = list(_selected(record))
    model = "The final model" if final else "The model"
    if not record.estimates.stats["df_model"]:
        return " ".join([*sentences, f"{model} has no predictor."])
    sentences.append(f"{model} {_basis(record)}.")
    sentences += _goodness(record)
    if about.ignores_selection:
        sentences.append(
            "The same data chose the terms and estimated them, so these figures flatter the model, "
            "and the intervals are too narrow."
        )
    elif about.none_selected and about.selecting:
        sentences.append("Its terms were those planned in advance.")
    sentences += performance.results(record)
    return " ".join(sentences)


def _selected(record: Record) -> Iterator[str]:
    """Yield a report's sentence that lists the terms selected for the fitted model `record`.

    If none was selected, it says that. If there was no search, nothing is yielded.
    """
    about = record.about
    if not about.selecting:
        return
    names = list(map(about.labeller.term, record.selected))
    if not names:
        yield "No candidate term was selected, which does not show that none has an effect."
        return
    verb = "was" if len(names) == 1 else "were"
    yield f"Of {many(about.m, 'candidate term')}, {len(names):,} {verb} selected: {joined(names)}."


def _basis(record: Record) -> str:
    """Return the rest of a report's sentence on the fitted model `record`, after "The model".

    It says what share of the variance the model explains, or else how many cases and events it was
    fitted to, and counts any clusters.
    """
    about = record.about
    stats = record.estimates.stats
    template = record.family.wording.fit
    if "{events}" in template and "events" not in stats:
        template = Wording.fit
    about_zero = "" if record.final.layout.intercept else " about zero"
    words = template.format(
        outcome=about.outcome,
        percent=100 * stats["rsquared"],
        about=about_zero,
        nobs=count(stats.get("nobs", 0)),
        events=count(stats.get("events", 0)),
    )
    if about.in_units:
        words += f", {about.in_units}"
    return words


def _goodness(record: Record) -> Iterator[str]:
    """Yield a report's sentence with the test that all slopes are 0, and measures such as R².

    `record` is the fitted model. With no test and no measure, nothing is yielded.
    """
    measures = record.family.presentation.fit_figures({**record.estimates.stats, **record.measures})
    measures = measures | {"AUC": record.measures.get("auc", math.nan)}
    figures = [
        f"{symbols(name)} = {bounded(value)}{performance.interval(record.measures, name.lower())}"
        for name, value in measures.items()
        if math.isfinite(value)
    ]
    test = coefficients.overall(record)
    if test:
        verdict = "fitted better" if test.pvalue < 0.05 else "was not clearly better"
        yield f"It {verdict} than a model with no terms, {', '.join([stated(test), *figures])}."
    elif figures:
        yield f"It had {joined(figures)}."


def failed(record: Record, checks: list[Check]) -> Iterator[str]:
    """Yield a report's sentences on each diagnostic test that the model `record` failed.

    Each says what follows from the failure. Those noted during the fit come first. Then come any
    others among `checks`, the diagnostics run for the report, with p < 0.05.
    """
    noted = record.about.failed_checks
    yield from noted
    for check in checks:
        topic = check.name.partition(":")[0]
        already_told = any(topic in text for text in noted)
        if check.pvalue < LEVEL and len(record.final.columns) and not already_told:
            yield f"Failed check ({check.name}, {p_is(check.pvalue)}). {check.verdict}"


def doubts(record: Record) -> Iterator[str]:
    """Yield a report's sentences on how far to trust the selected terms of model `record`.

    They name those that are firm (at least 90% likely to be real) and those that are only
    tentative. Then come any that could stand in for a correlated candidate or for a curved effect,
    and any with a flaw, such as failing a robust test or resting on one case.
    """
    discoveries = findings(record)
    label = record.about.labeller.term
    firm = [label(finding.term) for finding in discoveries if finding.firm]
    if len(firm) == 1:
        yield f"The finding for {joined(firm)} was firm."
    elif firm:
        yield f"The findings for {joined(firm)} were firm."
    tentative = [label(finding.term) for finding in discoveries if finding.word == "tentative"]
    if len(tentative) == 1:
        yield f"The finding for {joined(tentative)} was tentative, and needs new data."
    elif tentative:
        yield f"The findings for {joined(tentative)} were tentative, and need new data."
    for finding in discoveries:
        if finding.alternatives:
            noun = "look-alikes" if len(finding.alternatives) > 1 else "look-alike"
            yield (
                f"The data did not rule out that {label(finding.term)} stood in for its {noun} "
                f"{alternatives(finding, label)}."
            )
    curved = [label(finding.term) for finding in discoveries if finding.may_be_curve]
    if curved:
        yield f"Curved effects of single variables could also explain {joined(curved)}."
    for flaw, sentence in _FLAWS.items():
        flawed = [label(finding.term) for finding in discoveries if finding.flaw is flaw]
        if flawed:
            yield sentence.format(joined(flawed))
