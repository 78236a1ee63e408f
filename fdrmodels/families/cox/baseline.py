"""A Cox model's baseline hazard, and the survival curves that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array, JSONObject
from fdrmodels.search.likelihoods.base import SAME_DRIFT

ROUNDING = 1.5e-8  # times this close, beside their mean, are the same: the limit of R's coxph


@dataclass(frozen=True)
class Baseline:
    """The baseline cumulative hazard H₀(t) of one stratum of a Cox model, a step function of time.

    If the model has infinite coefficients, each row has a *drift*: the rate at which its linear
    predictor runs to infinity (see `separation`). The hazard then adds up only over events of equal
    drift. At an event, a row's hazard is 0 if its drift is lower, and infinite if it is higher.

    Attributes
    ----------
    times : (event times,) the distinct times of the events, in increasing order.
    log_hazard : (event times,) log H₀ at each of those times, for a linear predictor of 0.
    end : the last time at which anyone in the stratum was at risk.
    drift : (event times,) the drift of each time's event, or None if every coefficient is finite.
    """

    times: Array
    log_hazard: Array
    end: float
    drift: Array | None = None

    @classmethod
    def restored(cls, values: JSONObject) -> Baseline:
        """Rebuild a Cox model's baseline hazard from `values`, its fields in a saved model's file.

        Raises ValueError unless the times increase and there is one hazard for each.
        """
        times = np.array(values["times"], dtype=float)
        log_hazard = np.array(values["log_hazard"], dtype=float)
        if times.ndim != 1 or times.shape != log_hazard.shape or not (np.diff(times) > 0).all():
            raise ValueError("a baseline hazard does not fit its times")
        drift = values.get("drift")
        if drift is not None:
            drift = np.array(drift, dtype=float).reshape(times.shape)
        return cls(times, log_hazard, float(values["end"]), drift)

    def survival(self, eta: Array, drift: Array, times: Array) -> Array:
        """Return each row's chance of lasting beyond each of `times` in a Cox model, (rows, times).

        It is S(t) = exp(-H₀(t) exp(η)), for this baseline cumulative hazard H₀. `eta` has each
        row's linear predictor η. If some coefficients are infinite, `eta` is only the finite part,
        and `drift` is the rate at which each row's predictor runs to infinity with them. Otherwise
        `drift` is ignored.
        """
        log_hazard = self.log_hazard[None]
        if self.drift is not None:
            ahead = drift[:, None] - self.drift
            same_drift = np.abs(ahead) < SAME_DRIFT
            log_hazard = np.where(same_drift, log_hazard, np.copysign(np.inf, ahead))
            log_hazard = np.maximum.accumulate(log_hazard, axis=1)
        from_outset = np.pad(log_hazard, ((0, 0), (1, 0)), constant_values=-np.inf)
        at_times = from_outset[:, self._event_times_passed(times)]
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(eta[:, None] + at_times))

    def log_errors(
        self, chances: Array, x: Array, root: Array, errors: tuple[Array, Array], times: Array
    ) -> Array:
        """Return the standard error of each log survival probability in a Cox model, (rows, times).

        As in R's ``survfit``, with V the covariance of the k coefficients,

            se(log S) = -log S × sqrt(v(t) + (x - m(t))' V (x - m(t))).

        Parameters
        ----------
        chances : (rows, times) the predicted survival probabilities S.
        x : (rows, k) each row's values of the model's columns.
        root : a matrix with k rows, for which V is ``root @ root.T``.
        errors : the pair v and m. v (event times,) is the variance of the log baseline cumulative
            hazard were the coefficients known, and m (k, event times) has the columns' means over
            the risk sets so far.
        times : (times,) the times of the probabilities.
        """
        baseline_variance, risk_set_means = errors
        passed = self._event_times_passed(times)
        variance = np.append(0, baseline_variance)[passed]
        means = np.pad(risk_set_means, ((0, 0), (1, 0)))
        for direction in root.T:
            variance = variance + ((x @ direction)[:, None] - (direction @ means)[passed]) ** 2
        with np.errstate(divide="ignore"):
            return -np.log(chances) * np.sqrt(variance)

    def _event_times_passed(self, times: Array) -> Array:
        """Count the stratum's event times up to and at each of `times`, allowing for rounding."""
        has_fractions = (self.times % 1).any()
        if has_fractions:
            times = times + ROUNDING * np.abs(self.times).mean()
        return np.searchsorted(self.times, times, "right")
