"""Chooses a report's pictures, draws them as PNGs, and gives them captions and notes."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable, Iterator
from functools import partial

from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting.performance.assessments import Evaluation
from fdrmodels.fitting.post_estimation.effects import Effects
from fdrmodels.fitting.record import Record
from fdrmodels.reporting import plots
from fdrmodels.reporting.plots import effects, performance
from fdrmodels.reporting.plots.canvas import Canvas
from fdrmodels.reporting.reports.blocks import Paragraph, Picture, Piece

_DPI = 200
_STYLE_LOCK = threading.Lock()  # matplotlib has one style for the whole process
_TYPICAL = "Other variables are at their means, or in their commonest categories."
_RISK_GROUPS = "Each point is a group of cases of like risk; the dashed line is perfect agreement."
_SURVIVAL = f"{_TYPICAL} Any bands are pointwise 95% intervals."


def picture(caption: str, note: str, paint: Callable[[Canvas], object]) -> Picture:
    """Draw a report's figure, and return its PNG with its `caption`, `note` and width.

    `paint` does the drawing, on the blank canvas that it is passed. The figure has matplotlib's
    default style, whatever the user's is. A lone panel loses its title, as it has a caption, unless
    that title says that only the first terms are shown.
    """
    from matplotlib import style

    with _STYLE_LOCK, style.context("default"):
        canvas = Canvas(managed=False)
        paint(canvas)
        figure = canvas.figure
        if len(figure.axes) == 1 and "(the first" not in figure.axes[0].get_title("left"):
            figure.axes[0].set_title("", loc="left")
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(caption, note, png.getvalue(), figure.get_figwidth())


def _plot(record: Record, kind: str, caption: str, note: str, **options: str) -> Picture:
    """Draw a plot of the fitted model `record`, and return it as a PNG figure for a report.

    `kind` names the plot, such as "roc" or "path", and `options` are its keyword options. `caption`
    is the figure's title, and `note` goes under it.
    """
    return picture(caption, note, lambda canvas: plots.draw(record, kind, canvas, options))


def of_model(record: Record, has_rows: bool) -> Iterator[Piece]:
    """Yield a report's figures for the fitted model `record`, such as effects and residuals.

    A sentence stands in for one that cannot be drawn. `has_rows` says whether the data is at hand
    as complete rows, imputed or not. Without it, there are only the figures that need no data.
    """
    about = record.about
    n_slopes = len(record.final.columns)
    pooled = has_rows and bool(record.estimates.pooling)
    if n_slopes and has_rows and not about.unreliable:
        yield from _effects(record)
    if n_slopes > 1 and not about.unreliable:
        yield _coefficients(record)
    if "probabilities" in record.family.offers and n_slopes and has_rows:
        yield from _classification(record)
    if record.evaluation is not None and n_slopes:
        yield from _on_new_rows(record.evaluation)
    if pooled:
        note = (
            "They need not agree, since values that are missing at random can differ from the rest."
        )
        yield _plot(record, "imputations", "Observed and imputed values", note)
    if has_rows and record.baselines is not None:
        yield _unless_refused(partial(_plot, record, "survival", "Predicted survival", _SURVIVAL))
    if has_rows and n_slopes:
        yield _plot(record, "residuals", "Residual diagnostics", "")
    if about.selecting and len(record.first_steps(1)):
        note = "Filled points are steps that were made, and hollow ones show what came next."
        yield _plot(record, "path", "The selection path, and where it stopped", note)
    if record.stability is not None:
        yield _plot(record, "stability", "How often bootstrap resamples select each term", "")


def _coefficients(record: Record) -> Picture:
    """Return a report's figure of the coefficients of model `record`, with 95% intervals.

    They are drawn as odds or other ratios if the model has them, and else standardised if possible.
    """
    ratio = record.family.wording.ratio
    if ratio:
        scale = "ratio"
        caption = f"{ratio}s"
    elif record.scales_and_vif[0, 0] > 0:  # the oldest model files have no standard deviations
        scale = "standardised"
        caption = "Standardised coefficients"
    else:
        scale = "raw"
        caption = "Coefficients"
    return _plot(record, "coefficients", f"{caption}, with 95% intervals", "", scale=scale)


def _classification(record: Record) -> Iterator[Picture]:
    """Yield a report's ROC curve and calibration plot for `record`, a fitted binary model."""
    note = (
        "The dashed line is chance. It uses the cases that the model was fitted to, and so "
        "flatters it."
    )
    if record.estimates.pooling:
        note += " There is a curve for each imputation, up to 20."
    yield _plot(record, "roc", "ROC curve", note)
    yield _plot(record, "calibration", "Observed against predicted probabilities", _RISK_GROUPS)


def _on_new_rows(evaluation: Evaluation) -> Iterator[Picture]:
    """Yield a report's ROC curve and calibration plots from an `evaluation` on new rows, if any."""
    if evaluation.roc is not None:
        paint = partial(performance.draw_roc, [evaluation.roc])
        yield picture("ROC curve on new data", "The dashed line is chance.", paint)
    for points in evaluation.calibration:
        caption = "Observed against predicted probabilities on new data"
        if points.time is not None:
            caption = f"Observed against predicted risks by time {points.time:,g}, on new data"
        yield picture(caption, _RISK_GROUPS, partial(performance.draw_calibration, points))


def _unless_refused(make: Callable[[], Picture]) -> Picture | Paragraph:
    """Return the report's picture that `make` draws, or a paragraph if it cannot be drawn.

    That is when `make` raises FDRModelsError, as it does if a term of the model cannot be evaluated
    between the observed values. The paragraph says so.
    """
    try:
        return make()
    except FDRModelsError:
        return Paragraph(
            "Some predictions are not drawn, since a term cannot be evaluated between the cases."
        )


def _effects(record: Record) -> Iterator[Piece]:
    """Yield a report's figures of the predictions of the model `record` along each term.

    A figure has up to six panels, and there are at most 12 in all. If the predictions cannot be
    computed, a paragraph says so instead.
    """
    try:
        predictions = Effects(record.live(""), "")
        panels = effects.panels_of(predictions, None, 0.05)
    except FDRModelsError:
        yield Paragraph(
            "The effects are not drawn, since a term cannot be evaluated between the cases."
        )
        return
    shown = panels[: effects.MOST_PANELS]
    note = _effects_note(record, predictions)
    if len(shown) < len(panels):
        note += f" Only the first {len(shown)} of {len(panels):,} effects are drawn."
    predicted = record.family.wording.caption.format(outcome=record.about.outcome)
    per_figure = 4 if len(shown) in (7, 8) else 6  # so that no panel is left alone
    for start in range(0, len(shown), per_figure):
        caption = f"{predicted}, by each term"
        if start:
            caption += " (continued)"
        paint = partial(effects.draw_panels, predictions, panels=shown[start : start + per_figure])
        yield _unless_refused(partial(picture, caption, note, paint))


def _effects_note(record: Record, predictions: Effects) -> str:
    """Return the note under a report's plots of a model's predictions along each term.

    It explains the bands, any partial residuals, and where the other variables are held. `record`
    is the fitted model, and `predictions` is the object that computed what is plotted.
    """
    note = "Bands and bars are 95% intervals"
    if not (record.estimates.pooling or predictions.by_level):
        note += ", and faint points are partial residuals"
        if "partial_residuals" not in record.family.offers:
            note += ", averaged in bins"
    note += f". {_TYPICAL}"
    if "offset" in record.roles:
        note += " The offset is 0."
    return note
