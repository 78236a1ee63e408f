"""Gathers the curves of a lasso path, for the columns whose coefficient is ever nonzero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.methods.method import Evidence


@dataclass(frozen=True)
class Curves:
    """The coefficients along a lasso path, ready to be drawn against the penalty.

    Only the columns that are ever in the model have a curve. The candidates come first, in their
    order of entry, and then the columns that the user kept in every model.

    Attributes
    ----------
    penalties
        (penalties,) the lasso's penalty at each point of the path.
    rates
        (penalties,) the estimated false selection rate there.
    sizes
        (penalties,) the number of candidate columns in the model there.
    chosen
        The place of the selected penalty, or -1 if none was selected.
    names
        Each column's label.
    kept
        (columns,) whether each column was kept in the model, and so was no candidate.
    coefs
        (penalties, columns) the coefficients, in the data's units.
    deviations
        (columns,) each column's standard deviation.
    intercepts
        (penalties,) the intercept, or None if the model has none.
    """

    penalties: Array
    rates: Array
    sizes: Array
    chosen: int
    names: list[str]
    kept: Array
    coefs: Array
    deviations: Array
    intercepts: Array | None

    @classmethod
    def of(cls, record: Record, purpose: str) -> Curves:
        """Return the lasso path of the fitted model `record`, arranged for plotting.

        At each penalty it has the estimated false selection rate, and the coefficients of the
        columns that are ever nonzero, in order of entry. Raises FDRModelsError if the fit has no
        lasso path, or its data were not kept. The message begins with `purpose`, the call that the
        user made.
        """
        if record.about.procedure.evidence is not Evidence.LASSO_RATES:
            raise FDRModelsError(
                f"{purpose} shows a lasso path with its false selection rate, which "
                f"method={record.about.method!r} does not have. Fit with method='pseudo_fsr'."
            )
        fit = record.live(purpose).fit
        lasso = fit.selection.lasso
        assert lasso is not None
        layout = fit.searched.layout
        first_slope = int(fit.searched.intercept)
        first_candidate = layout.starts[layout.n_keep]

        slopes = lasso.coefs[:, first_slope:]
        columns = np.flatnonzero(slopes.any(axis=0))
        centred = record.family.has_constant(first_slope)
        deviations = _standard_deviations(fit.searched.rows, columns, centred)
        order = _order_of_entry(slopes[:, columns], deviations, kept=columns < first_candidate)
        columns = columns[order]

        intercepts = lasso.coefs[:, 0] if first_slope else None
        return cls(
            penalties=lasso.penalties,
            rates=lasso.rates,
            sizes=np.count_nonzero(slopes[:, first_candidate:], axis=1),
            chosen=lasso.chosen,
            names=[record.about.labeller.column(layout, column) for column in columns.tolist()],
            kept=columns < first_candidate,
            coefs=slopes[:, columns],
            deviations=deviations[order],
            intercepts=intercepts,
        )


def has_lasso(record: Record) -> bool:
    """Test whether the fitted model `record` holds a lasso path. A saved model never does."""
    return isinstance(record, FitRecord) and record.fit.selection.lasso is not None


def _standard_deviations(design: Design, columns: Array, centred: bool) -> Array:
    """Return the weighted standard deviations by which the lasso standardised some columns.

    `design` holds the design matrix and the rows' weights, and `columns` are indices into that
    matrix. Unless `centred`, the deviations are taken about zero, as suits a model with no
    constant.
    """
    values = design.block(columns=columns)
    weights = design.weights_or_ones
    shares = weights / weights.sum()
    if centred:
        values -= (values @ shares)[:, None]
    return np.sqrt(values**2 @ shares)


def _order_of_entry(slopes: Array, deviations: Array, kept: Array) -> Array:
    """Return the indices that sort a lasso's columns by when they enter its path.

    `slopes` is (penalties, columns), and `deviations` has the columns' standard deviations. Of two
    that enter at one penalty, the one with the larger standardised slope there comes first. The
    mask `kept` marks the columns forced into every model, which go last.
    """
    entry = (slopes != 0).argmax(axis=0)
    size_at_entry = np.abs(slopes[entry, np.arange(len(entry))]) * deviations
    return np.lexsort((-size_at_entry, entry, kept))
