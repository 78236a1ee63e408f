"""The charts that a REGRESSION command in SPSS syntax asks for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from fdrmodels._types import Array
from fdrmodels.reporting.plots import cases
from fdrmodels.reporting.plots.cases import Series
from fdrmodels.reporting.reports.blocks import Picture
from fdrmodels.reporting.reports.content.figures import picture
from fdrmodels.reporting.spss_tables import residuals
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

_PANELS = 6  # in one picture


def requested(record: SyntaxRecord) -> Iterator[Picture]:
    """Yield, as a report's pictures, the charts that an SPSS REGRESSION command asks for.

    They are histograms, P-P plots, scatterplots and partial plots. `record` is the model fitted
    from that command. All are of the final model, and a chart that is asked for twice is drawn
    once.
    """
    asked = record.history.output.cases
    if not (asked.histograms or asked.normal_plots or asked.pairs or asked.partial is not None):
        return
    design = record.fit.fitted.rows
    measures = residuals.of_cases(record.fit)

    def series_of(name: str) -> Series:
        """Return the label, and each case's value, of what an SPSS chart calls `name`.

        That is a variable of the data, or one that REGRESSION computes, such as *ZRESID.
        """
        if name.startswith("*"):
            return Series(residuals.NAMES[name[1:]], measures[name[1:]])
        variables = record.history.extras
        assert variables is not None
        values = variables[name].loc[design.index].to_numpy(float)
        return Series(record.about.labeller.term(name), values)

    for series in map(series_of, dict.fromkeys(asked.histograms)):
        paint = partial(cases.histogram, series, design.counts)
        note = "The curve is the normal distribution with the same mean and standard deviation."
        yield picture(f"Histogram: {series.name}", note, paint)
    for series in map(series_of, dict.fromkeys(asked.normal_plots)):
        paint = partial(cases.normal_probabilities, series, design.counts)
        yield picture(f"Normal P-P plot: {series.name}", "Normal values lie along the line.", paint)
    for pair in dict.fromkeys(asked.pairs):
        y, x = map(series_of, pair)
        paint = partial(cases.scatters, [(x, y)], [])
        yield picture(f"Scatterplot: {y.name} against {x.name}", "", paint)
    if asked.partial is not None:
        yield from _partial_plots(record, asked.partial, measures["RESID"])


def _partial_plots(record: SyntaxRecord, names: Sequence[str], errors: Array) -> Iterator[Picture]:
    """Yield a report's partial regression plots for the linear model `record`, six a picture.

    They are for the predictors `names`, or for all if that is empty. Each plots what the other
    predictors leave unexplained of the response against what they leave of that predictor. Nothing
    is refitted: both follow from the coefficients' covariance and from `errors`, the model's
    residuals.
    """
    fit = record.fit
    estimates = fit.solution.estimates
    x = fit.matrix(fit.fitted.rows)
    covariance = estimates.root @ estimates.root.T
    slopes = [j for j in range(int(fit.fitted.intercept), x.shape[1]) if covariance[j, j]]
    if names:
        slopes = [j for j in slopes if fit.final.names[j] in names]
    note = "Both axes are residuals from the other predictors. The line's slope is the term's B."
    for start in range(0, len(slopes), _PANELS):
        shown = slopes[start : start + _PANELS]
        pairs = []
        for j in shown:
            label = record.about.labeller.term(fit.final.names[j])
            predictor = Series(label, x @ covariance[j] / covariance[j, j])
            response = Series(record.about.outcome, errors + estimates.params[j] * predictor.values)
            pairs.append((predictor, response))
        caption = "Partial regression plots"
        if start:
            caption += " (continued)"
        paint = partial(cases.scatters, pairs, estimates.params[shown].tolist())
        yield picture(caption, note, paint)
