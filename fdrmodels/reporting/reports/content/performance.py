"""A report's sentences on how well the model will do: how that was found, and what was found."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from fdrmodels.fitting.performance.assessments import Evaluation, Validation
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import joined
from fdrmodels.reporting import validation
from fdrmodels.reporting.reports.content.numbers import bounded, fixed, symbols

# The measures that the prose quotes. The tables have the others too.
_QUOTED = ("rsquared", "auc", "concordance", "slope")
_RISK_RATIO = "observed_over_expected_"


def methods(record: Record) -> Iterator[str]:
    """Yield a methods paragraph's sentences on any validation and evaluation of model `record`."""
    if record.validation is not None:
        repeated = "selection" if record.about.selecting else "fit"
        if record.estimates.pooling:
            repeated = f"imputation and the {repeated}"
        each = "fold" if record.validation.folds else "one"
        yield (
            f"Performance was estimated by {validation.method_of(record.validation)}, with the "
            f"{repeated} redone in each {each}."
        )
    if record.evaluation is not None:
        yield f"The model was then tested, unchanged, on {validation.new_cases(record.evaluation)}."


def results(record: Record) -> Iterator[str]:
    """Yield a results paragraph's sentences on any validation and evaluation of model `record`."""
    if record.validation is not None:
        yield from _corrected(record.validation, record)
    if record.evaluation is not None:
        yield from _on_new_rows(record.evaluation, record)


def interval(measures: Mapping[str, float], name: str) -> str:
    """Return " (95% CI [.61, .70])" for the measure `name`, or "" if `measures` has no limits."""
    return _limits(name, measures.get(f"{name}_lower", math.nan), measures.get(f"{name}_upper", 0))


def _corrected(found: Validation, record: Record) -> Iterator[str]:
    """Yield the sentence that quotes the measures of a validation of the model `record`."""
    corrected = found.table["corrected"].dropna()
    figures = [_figure(name, corrected[name], record) for name in _QUOTED if name in corrected]
    if figures:
        means = " by cross-validation" if found.folds else ""
        yield f"Corrected for optimism{means}, it had {joined(figures)}."


def _on_new_rows(found: Evaluation, record: Record) -> Iterator[str]:
    """Yield the sentences that quote the measures of the model `record` on new rows."""
    table = found.table.dropna(subset="estimate")
    figures = []
    for name in _QUOTED:
        if name in table.index:
            estimate, lower, upper = table.loc[name]
            figures.append(_figure(name, estimate, record) + _limits(name, lower, upper))
    if figures:
        yield f"On the new cases, it had {_with_commas(figures)}."
    for name, (ratio, lower, upper) in table.iterrows():
        if name.startswith(_RISK_RATIO):
            time = name.removeprefix(_RISK_RATIO)
            observed, expected = table["estimate"][[f"observed_{time}", f"expected_{time}"]]
            yield (
                f"By time {time}, the observed risk was {observed:.1%} and the expected risk "
                f"{expected:.1%}, a ratio of {fixed(ratio, 3)}{_limits(name, lower, upper)}."
            )


def _with_commas(figures: Sequence[str]) -> str:
    """List some `figures` as "a, b and c". Any commas of their own are inside brackets."""
    *leading, last = figures
    return " and ".join(filter(None, [", ".join(leading), last]))


def _figure(measure: str, value: float, record: Record) -> str:
    """Return a phrase such as "R² = .412" for the `value` of a `measure` of the model `record`."""
    name = validation.name_of(measure, record)
    if not name[:2].isupper():  # an abbreviation keeps its capitals
        name = name[0].lower() + name[1:]
    return f"{symbols(name)} = {_shown(measure, value)}"


def _limits(measure: str, lower: float, upper: float) -> str:
    """Return " (95% CI [.61, .70])" for these limits of a `measure`, or "" if they are NaN."""
    if math.isnan(lower):
        return ""
    return f" (95% CI [{_shown(measure, lower)}, {_shown(measure, upper)}])"


def _shown(measure: str, value: float) -> str:
    """Format the `value` of a `measure`, with no 0 before its point if it cannot pass 1."""
    if measure in ("rsquared", "auc", "concordance"):
        return bounded(value)
    return fixed(value, 3)
