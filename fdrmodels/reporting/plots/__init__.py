"""Pictures of a selection and of the selected model.

Each kind of picture is a function that takes a model's record, a `Canvas` to draw on, and any
options of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels.design.roles import ROLES, TRIALS
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.plots import (
    effects,
    imputations,
    lasso,
    penalties,
    performance,
    residuals,
    steps,
    survival,
    terms,
)
from fdrmodels.reporting.plots.canvas import Canvas

__all__: list[str] = []


class _PlotKind(NamedTuple):
    """One kind of picture: the function that draws it, and the names of its keyword options."""

    paint: Callable[..., None]
    options: tuple[str, ...] = ()


_OF_NEW_ROWS = ("response", *(role for role in ROLES if role != TRIALS.name))
_KINDS = {
    "path": _PlotKind(steps.path),
    "criterion": _PlotKind(steps.criterion),
    "coefficients": _PlotKind(terms.coefficients, ("alpha", "scale")),
    "effects": _PlotKind(effects.draw, ("terms", "alpha")),
    "roc": _PlotKind(performance.roc, ("data", *_OF_NEW_ROWS)),
    "calibration": _PlotKind(performance.calibration, ("data", "time", *_OF_NEW_ROWS)),
    "survival": _PlotKind(survival.draw, ("terms",)),
    "imputations": _PlotKind(imputations.draw),
    "penalties": _PlotKind(penalties.draw),
    "residuals": _PlotKind(residuals.draw),
    "stability": _PlotKind(terms.stability, ("n_resamples", "random_state", "n_jobs", "progress")),
    "lasso": _PlotKind(lasso.draw, ("rates",)),
}


def plot(record: Record, kind: str, ax: Axes | None, options: Mapping[str, object]) -> Figure:
    """Draw one kind of picture of a fitted model for the user, and return its figure.

    `record` is the model, `kind` names the picture, such as "path" or "roc", and `options` are that
    kind's keyword options. It goes on `ax`, or else on a new figure that pyplot knows of.
    """
    return draw(record, kind, Canvas(ax), options)


def draw(record: Record, kind: str, canvas: Canvas, options: Mapping[str, object]) -> Figure:
    """Draw one kind of picture of the fitted model `record`, and return its figure.

    `kind` names the picture, such as "path" or "roc", and `options` are that kind's keyword
    options. `canvas` supplies the user's axes or a new figure. Raises FDRModelsError for an unknown
    kind, or an option that the kind does not take.
    """
    paint, known = _KINDS[_checks.choice("kind", kind, _KINDS)]
    unknown = [name for name in options if name not in known]
    if unknown:
        remedy = "It takes only ax."
        if known:
            remedy = f"Its options are: {', '.join(known)}."
        raise FDRModelsError(f"plot({kind!r}) takes no option {unknown[0]!r}. {remedy}")
    paint(record, canvas, **options)
    return canvas.figure
