"""The columns of a model in which a case has several linear predictors.

Ordinal and multinomial models are of this kind, but a search knows only one vector of predictors.
So the columns are *lifted* to a longer vector: a copy of the rows for each equation, and then a
tail with an entry for each threshold.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.sources import ColumnIndex, Source


@dataclass
class Lifted(Source):
    """A search's columns, repeated for each equation so that the equations form one regression.

    The n rows are stacked once for each equation, and a tail of further entries may follow. Column
    j of equation e has the number ``j * equations + e``. It holds the ordinary column j on that
    equation's copy of the rows, and is 0 everywhere else.

    Attributes
    ----------
    plain : the source of the ordinary columns, on the n rows.
    equations : the number of equations, each with its own coefficient for every column.
    """

    plain: Source
    equations: int

    @classmethod
    def of(cls, plain: Source, equations: int = 1, tail: int = 0) -> Lifted:
        """Expand a search's candidate columns, `plain`, for a multinomial or ordinal model.

        The rows are stacked once for each of the model's logit `equations`, and each column gets a
        copy for each equation that is 0 on the other equations' rows. It ends in `tail` zeros, one
        for each threshold of an ordinal model. The response is left at 0, because the likelihood
        holds it.
        """
        return cls(
            y=np.zeros(len(plain.y) * equations + tail),
            y_mean=0.0,
            total_weight=plain.total_weight,
            means=np.repeat(plain.means, equations),
            norms=np.repeat(plain.norms, equations),
            plain=plain,
            equations=equations,
        )

    def columns(self, which: ColumnIndex) -> Array:
        """Return the k columns numbered `which` of a model with one equation, (k, n + thresholds).

        Each ends in a 0 for each threshold of an ordinal model. A model with several equations has
        its own kind of source, which does not build its columns.
        """
        x = self.plain.columns(which)
        lifted = np.zeros((len(x), len(self.y)))
        lifted[:, : x.shape[1]] = x
        return lifted

    def inner(self, vectors: Array) -> Array:
        """Return the inner products of k `vectors` (k, n + thresholds) with every column."""
        return self.plain.inner(vectors[:, : len(self.plain.y)])
