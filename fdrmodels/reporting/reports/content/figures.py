"""Chooses a report's pictures, draws them as PNGs, and gives them captions and notes."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting.performance.assessments import Evaluation
from fdrmodels.fitting.post_estimation.coefficients import is_of_basis
from fdrmodels.fitting.post_estimation.effects import Effects
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import many
from fdrmodels.reporting import plots
from fdrmodels.reporting.plots import effects, performance, survival
from fdrmodels.reporting.plots.canvas import Canvas
from fdrmodels.reporting.reports.blocks import Paragraph, Picture, Piece
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.associations import Association
from fdrmodels.reporting.reports.facts.names import Name, response_name
from fdrmodels.reporting.reports.facts.sample import is_affirming
from fdrmodels.reporting.reports.facts.subjects import Form, Subject

_Panels = list[tuple[Association, effects.EffectPanel]]

_DPI = 200
_SCALE_OF_TWO_ROWS = 0.85  # of panels in the main part, so that they share a page with a table
_STYLE_LOCK = threading.Lock()  # matplotlib has one style for the whole process
_TYPICAL = "Other variables are held at their means or their commonest categories."
_RISK_GROUPS = (
    "Each point is a group of cases with similar predicted risks. The dashed line marks perfect "
    "agreement."
)
_SURVIVAL = f"{_TYPICAL} Any bands are pointwise 95% intervals."


def picture(caption: str, note: str, paint: Callable[[Canvas], object]) -> Picture:
    """Draw a report's figure, and return its PNG with its `caption`, `note` and width.

    `paint` does the drawing, on the blank canvas that it is passed. The figure has matplotlib's
    default style, whatever the user's is. A lone panel loses its title, as it has a caption. If
    that title says in brackets that only some terms are shown, the note says so instead.
    """
    from matplotlib import style

    _progress.pulse("drawing the figures")
    with _STYLE_LOCK, style.context("default"):
        canvas = Canvas(managed=False)
        paint(canvas)
        figure = canvas.figure
        if len(figure.axes) == 1:
            subset = re.search(r"\((the .*)\)$", figure.axes[0].get_title("left"))
            if subset:
                note = f"The figure shows {subset[1]}. {note}".strip()
            figure.axes[0].set_title("", loc="left")
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(caption, note, png.getvalue(), figure.get_figwidth())


def _plot(record: Record, kind: str, caption: str, note: str, **options: object) -> Picture:
    """Draw a plot of the fitted model `record`, and return it as a PNG figure for a report.

    `kind` names the plot, such as "roc" or "path", and `options` are its keyword options. `caption`
    is the figure's title, and `note` goes under it.
    """
    return picture(caption, note, lambda canvas: plots.draw(record, kind, canvas, options))


class ModelFigures(NamedTuple):
    """A report's figures.

    Attributes
    ----------
    leading
        The one or two for the main part.
    others
        Those for the appendix. A sentence stands in for one that cannot be drawn.
    keys
        The key of the figure that draws each curve.
    """

    leading: list[Piece]
    others: list[Piece]
    keys: dict[Subject, str]


def of_model(account: Account, most_leading: int) -> ModelFigures:
    """Draw the figures for the model of an `account`.

    The main part shows at most `most_leading` of the effects that the prose names, and how well
    the model was calibrated on any new rows.
    """
    record = account.record
    figures = ModelFigures([], [], {})
    if account.cases and account.associations and not record.about.unreliable:
        figures = _effects(account, most_leading)
    if record.evaluation is not None and account.associations:
        new_rows = list(_on_new_rows(record.evaluation, response_name(record.about)))
        if record.evaluation.calibration:
            figures.leading.append(replace(new_rows.pop(), key="calibration"))
        figures.others.extend(new_rows)
    figures.others.extend(_others(account))
    return figures


def _others(account: Account) -> Iterator[Piece]:
    """Yield the appendix's figures for the model of an `account`, such as residuals and the path.

    Without its cases, there are only the figures that need no data.
    """
    record = account.record
    has_rows = account.cases is not None
    about = record.about
    n_slopes = len(record.final.columns)
    pooled = has_rows and bool(record.estimates.pooling)
    if (~is_of_basis(record)[record.final.first_slope :]).sum() > 1 and not about.unreliable:
        yield _coefficients(record)
    if "probabilities" in record.family.offers and n_slopes and has_rows:
        yield from _classification(record)
    if pooled:
        note = (
            "They need not agree, since values that are missing at random can differ from the rest."
        )
        yield _plot(record, "imputations", "Observed and imputed values", note)
    if has_rows and record.baselines is not None:
        yield _unless_refused(partial(_survival, account))
    if has_rows and n_slopes:
        yield _plot(record, "residuals", "Residual diagnostics", "")
    if about.selecting and len(record.first_steps(1)):
        note = (
            "Any filled points are steps that were made, and any hollow ones show what would have "
            "come next."
        )
        yield _plot(record, "path", "The selection path, and where it stopped", note)
    if record.stability is not None:
        yield _plot(record, "stability", "How often bootstrap resamples select each term", "")


def _survival(account: Account) -> Picture:
    """Draw a Cox model's survival curves, for up to four variables that an `account` names."""
    terms = [name for each in _named(account) for name in each.subject.columns][:4]
    paint = partial(survival.draw_from, _predictions(account), terms=terms or None)
    return picture("Predicted survival", _SURVIVAL, paint)


def _coefficients(record: Record) -> Picture:
    """Return a report's figure of the coefficients of model `record`, with 95% intervals.

    They are drawn as odds or other ratios if the model has them, and else standardised if possible.
    """
    ratio = record.family.wording.ratio
    note = ""
    if ratio:
        if any(
            variable.is_number and not record.about.labeller.contrast(variable, 0)
            for variable in record.final.layout.variables
        ):
            note = "For a numeric term, the ratio is for an increase of one unit."
        scale = "ratio"
        caption = f"{ratio}s"
    elif record.scales_and_vif[0, 0] > 0:  # the oldest model files have no standard deviations
        scale = "standardised"
        caption = "Standardised coefficients"
    else:
        scale = "raw"
        caption = "Coefficients"
    return _plot(record, "coefficients", f"{caption}, with 95% intervals", note, scale=scale)


def _classification(record: Record) -> Iterator[Picture]:
    """Yield a report's ROC curve and calibration plot for `record`, a fitted binary model."""
    note = (
        "The dashed line marks chance. The curve is based on the cases that the model was fitted "
        "to, so it may overstate the performance."
    )
    if record.estimates.pooling:
        note += " There is a curve for each imputation, up to 20."
    yield _plot(record, "roc", "ROC curve", note)
    yield _plot(record, "calibration", "Observed against predicted probabilities", _RISK_GROUPS)


def _on_new_rows(evaluation: Evaluation, time_name: Name) -> Iterator[Picture]:
    """Yield a report's ROC curve and calibration plots from an `evaluation` on new rows, if any.

    `time_name` has the unit of a Cox model's times.
    """
    if evaluation.roc is not None:
        paint = partial(performance.draw_roc, [evaluation.roc])
        yield picture("ROC curve on new data", "The dashed line is chance.", paint)
    for points in evaluation.calibration:
        caption = "Observed against predicted probabilities on new data"
        when = ""
        if points.time is not None:
            when = time_name.moment(points.time)
            caption = f"Observed against predicted risks by {when}, on new data"
        paint = partial(performance.draw_calibration, points, when=when)
        yield picture(caption, _RISK_GROUPS, paint)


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


def _effects(account: Account, most_leading: int) -> ModelFigures:
    """Draw the predictions of an `account`'s model along its variables.

    The leading figure has at most `most_leading` panels, for what the prose names: the focus, then
    curves and interactions. The appendix has up to 12 more, with the curves first.
    """
    try:
        predictions = _predictions(account)
        named = _panels(predictions, _named(account))
        ranked = sorted(account.associations, key=lambda each: not each.is_curve)
        leading = named[:most_leading]
        drawn = [association for association, _ in leading]
        left = [each for each in ranked if each not in drawn]
        others = _panels(predictions, left[: effects.MOST_PANELS])[: effects.MOST_PANELS]
    except FDRModelsError:
        refusal = "The effects are not drawn, since a term cannot be evaluated between the cases."
        return ModelFigures([], [Paragraph(refusal)], {})

    record = account.record
    figures = ModelFigures([], [], {})
    predicted = record.family.wording.caption.format(outcome=_outcome_in_caption(record))

    def draw(panels: _Panels, caption: str, further_note: str) -> Piece:
        """Draw one figure of `panels`, and note that it shows their curves."""
        paint = partial(effects.draw_panels, predictions, panels=[panel for _, panel in panels])
        note = _effects_note(predictions, [panel for _, panel in panels]) + further_note
        figure = _unless_refused(partial(picture, caption, note, paint))
        if not isinstance(figure, Picture):
            return figure
        key = f"effects {len(figures.leading) + len(figures.others)}"
        for association, _ in panels:
            if association.is_curve:
                figures.keys.setdefault(association.subject, key)
        width = figure.width
        if panels is leading and len(panels) > 2:
            width *= _SCALE_OF_TWO_ROWS
        return replace(figure, key=key, width=width)

    if leading:
        figures.leading.append(draw(leading, predicted, _beside_risks(account)))
    n_undrawn = len(left) - len({association for association, _ in others})
    per_figure = 4 if len(others) in (7, 8) else 6  # so that no panel is left alone
    for start in range(0, len(others), per_figure):
        caption = f"{predicted}, by further terms" if leading or start else predicted
        note = _beside_risks(account)
        if n_undrawn and start + per_figure >= len(others):
            note += f" Predictions are not plotted for another {many(n_undrawn, 'effect')}."
        figures.others.append(draw(others[start : start + per_figure], caption, note))
    return figures


def _beside_risks(account: Account) -> str:
    """Return a remark for the figures' notes if the prose of an `account` has adjusted risks."""
    if not account.quotes_risks:
        return ""
    return (
        " So the probabilities differ from the text's adjusted risks, which are means over all "
        "cases."
    )


def _outcome_in_caption(record: Record) -> str:
    """Return a caption's words for the response of the model `record`, with any named event."""
    name = response_name(record.about).in_prose
    event = record.about.event_label
    if event and not is_affirming(event):
        return f"{name} ({event})"
    return name


def _named(account: Account) -> list[Association]:
    """Return the association to draw for each variable that the prose names, best to draw first.

    That is the focus, and then the curves and interactions, which a table shows least well. The
    rest follow by strength.
    """
    chosen = []
    for statement in account.statements:
        clear = [each for each in statement.interactions[:1] if each.is_clear]
        chosen.append([*clear, *statement.associations][0])

    def is_plain(association: Association) -> bool:
        """Test whether an `association` is neither the focus, a curve nor an interaction."""
        is_focus = bool(account.of_focus) and association is chosen[0]
        return not (is_focus or association.is_interaction or association.is_curve)

    first = [association for association in chosen if not is_plain(association)]
    return first + sorted(filter(is_plain, chosen), key=lambda each: each.weakness)


def _predictions(account: Account) -> Effects:
    """Return the maker of an `account`'s plots, which holds a number where its tables do."""
    predictions = Effects(account.record.live(""), "")
    labeller = account.record.about.labeller
    for subject in account.subjects:
        column = subject.columns[0]
        is_own_scale = subject.name == Name.of(labeller.name(column))
        if is_own_scale and subject.form is not Form.LEVELS:
            tags = ("lower quartile", "upper quartile") if subject.at_quartiles else ("low", "high")
            stated = [(setting.value, tag) for setting, tag in zip(subject.settings, tags)]
            predictions.columns[column] = replace(predictions.columns[column], stated=stated)
        elif predictions.columns[column].discrete:  # to be held at a level, and not between two
            predictions.columns[column] = replace(predictions.columns[column], as_seen=True)
    return predictions


def _panels(predictions: Effects, associations: Sequence[Association]) -> _Panels:
    """Compute the panels that draw `associations`, each with the one that it draws."""
    panels = []
    seen = set()
    for association in associations:
        columns = dict.fromkeys(name for each in association.subjects for name in each.columns)
        ordered = tuple(sorted(columns, key=lambda name: predictions.columns[name].discrete))
        if ordered not in seen:
            seen.add(ordered)
            panels += [
                (association, each) for each in effects.panels_of(predictions, [ordered], 0.05)
            ]
    return panels


def _effects_note(predictions: Effects, panels: Sequence[effects.EffectPanel]) -> str:
    """Return the note under some `panels` of a model's `predictions` along its terms.

    It explains the bands, any partial residuals, and where the other variables are held.
    """
    record = predictions.record
    note = "Any bands and bars are 95% confidence intervals"
    if any(effects.shows_residuals(predictions, panel) for panel in panels):
        note += ", and any faint points are partial residuals"
        if "partial_residuals" not in record.family.offers:
            note += ", averaged in bins"
    note += f". {_TYPICAL}"
    if "survival" in record.family.offers:
        note += " The typical case has every variable at such a value."
    if "offset" in record.roles:
        note += " The offset is 0."
    return note
