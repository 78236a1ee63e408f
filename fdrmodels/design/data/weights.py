"""Folds the trials of cbind(), and sampling weights, into the one weight that a fit uses."""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign


def combined(design: Design | PartitionedDesign) -> Design | PartitionedDesign:
    """Return `design`, a model's data, with binomial trials and sampling weights in its weights.

    The per-row weights of the copy are the product of the user's ``weights=`` and those two.
    Sampling weights are first scaled to a mean of 1, so that their own scale is immaterial.
    Frequency weights stay apart. With neither trials nor sampling weights, `design` itself is
    returned.
    """
    roles = design.sample.roles
    if "sampling_weights" in roles:
        total, cases = design.map(_sampling_totals, operator.add)
        return design.changed(partial(_with_weights_multiplied, total / cases))
    if "trials" in roles:
        return design.changed(partial(_with_weights_multiplied, 1.0))
    return design


def _sampling_totals(design: Design) -> Array:
    """Return an array of two: the sum of the sampling weights, and the number of observations.

    Both are over the rows of `design`, a model's data, each counted by its frequency weight.
    """
    return np.array([design.counts @ design.roles["sampling_weights"], design.nobs])


def _with_weights_multiplied(mean: float, design: Design) -> Design:
    """Return a copy of `design`, a model's data, with its kinds of weight multiplied into one.

    Its per-row "weights" become the product of whichever it has of the user's weights, binomial
    trials and sampling weights. Any sampling weights are first divided by `mean`, their mean over
    the whole data.
    """
    roles = dict(design.roles)
    if "sampling_weights" in roles:
        roles["sampling_weights"] = roles["sampling_weights"] / mean
    weights = [roles[name] for name in ("weights", "trials", "sampling_weights") if name in roles]
    roles["weights"] = np.prod(weights, axis=0)
    return replace(design, roles=roles)
