"""The methods of a result that say how far to rely on it: by resampling, or on new rows."""

from __future__ import annotations

from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from fdrmodels import _checks, _progress
from fdrmodels._types import ColumnLike, RandomState, Splitter
from fdrmodels.inference.resampling import Runner
from fdrmodels.results.keywords import NewRowColumns, NewRows
from fdrmodels.results.regression import RegressionResults


class AssessableResults(RegressionResults):
    """A fitted model that can be judged. Users meet it only as a base of `SelectionResults`."""

    def stability(
        self,
        n_resamples: int = 200,
        *,
        random_state: RandomState | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return how often each term is selected over bootstrap resamples of the cases or clusters.

        Any gaps are imputed afresh in each resample. ``plot("stability")`` then draws the table.

        Parameters
        ----------
        n_resamples : int
            The number of resamples.
        random_state : int or Generator, optional
            The seed. It gives the same table at any `n_jobs`.
        n_jobs : int, optional
            The number of workers; -1 is one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        pandas.DataFrame
            By term, most frequent first: ``frequency``, its ``std_error``, and ``selected``.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> float(result.stability(20, random_state=0).loc["bmi", "frequency"])
        1.0
        """
        from fdrmodels.fitting.resampling import bootstrap

        fit = self._record.search("stability()")
        runner = Runner.of(random_state, n_jobs, progress)
        with _progress.task("Stability", shown=runner.progress):
            self._record.stability = bootstrap.stability(fit, n_resamples, runner)
        return self._record.stability.copy()

    def validate(
        self,
        n_resamples: int = 200,
        *,
        cv: int | Splitter | None = None,
        repeats: int | None = None,
        random_state: RandomState | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Return the measures of fit to expect on new data, by redoing the whole selection.

        ``validate(cv=10)`` is the recommended call. The centring, any knots and imputations, and
        the selection are redone without each fold, and the model is judged on that fold. Without
        `cv`, each measure's optimism is bootstrapped, which corrects too much after a selection.
        Clusters are kept whole. The summary, reports and the model file then include the table.

        If you have new data, use `evaluate`.

        Parameters
        ----------
        n_resamples : int
            The number of bootstrap resamples. It does not go with `cv`.
        cv : int or scikit-learn splitter, optional
            The number of folds. A splitter is given the cases analysed, their response or status,
            and the model's ``groups``.
        repeats : int, optional
            The number of random partitions into folds. By default 10; or 1 for an imputed fit,
            whose every fold is imputed afresh.
        random_state : int or Generator, optional
            The seed. It gives the same table at any `n_jobs`.
        n_jobs : int, optional
            The number of workers; -1 is one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        pandas.DataFrame
            By measure, as suits the model: ``rsquared``, ``rmse``, ``auc``, ``brier``,
            ``concordance``, and the calibration ``slope``, by which to shrink the coefficients.
            The columns are ``apparent``, ``optimism``, ``corrected``, the Monte Carlo
            ``std_error`` of those two, and the number of ``resamples`` or repeats that gave the
            measure.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> table = result.validate(cv=10, random_state=0)
        >>> list(table.index), round(float(table.loc["rsquared", "corrected"]), 2)
        (['rsquared', 'rmse', 'slope'], 0.47)
        """
        from fdrmodels.fitting.resampling import validation

        validation.check_arguments(n_resamples, cv, repeats)
        fit = self._record.search("validate()")
        runner = Runner.of(random_state, n_jobs, progress)
        with _progress.task("Validating", shown=runner.progress):
            if cv is None:
                found = validation.by_bootstrap(fit, n_resamples, runner)
            else:
                found = validation.by_cross_validation(fit, cv, repeats, runner)
        self._record.validation = found
        return found.table.copy()

    def evaluate(
        self,
        data: NewRows,
        times: ArrayLike | None = None,
        *,
        response: ColumnLike | None = None,
        status: ColumnLike | None = None,
        entry: ColumnLike | Literal[False] | None = None,
        strata: ColumnLike | None = None,
        offset: ColumnLike | None = None,
        exposure: ColumnLike | None = None,
        weights: ColumnLike | Literal[False] | None = None,
        freq_weights: ColumnLike | Literal[False] | None = None,
        sampling_weights: ColumnLike | Literal[False] | None = None,
        sampling_strata: ColumnLike | Literal[False] | None = None,
        fpc: ColumnLike | Literal[False] | None = None,
        groups: ColumnLike | Literal[False] | None = None,
    ) -> pd.DataFrame:
        """Return how well the model predicts new rows, with 95% intervals.

        The model is applied as it stands, and may have been loaded from a file. A row with a gap
        or an unseen level is left out, with a warning that names it. The summary, reports and the
        model file then include the table.

        The response, the weights, the clusters and so on are read from the columns that had them in
        fitting. Each keyword gives another column's name, or a value for each row.

        Parameters
        ----------
        data : DataFrame
            The new rows, with the model's variables and their response.
        times : float or list of float, optional
            For a Cox model, the times by which to compare the observed risk with the expected.
        response : str or array, optional
            The response, as the left of the formula gives it. For a Cox model, the time.
        status, strata, offset, exposure : str or array, optional
            As in the model's constructor. The new rows must have each that the model had.
        entry, weights, freq_weights, sampling_weights, sampling_strata, fpc, groups : optional
            As in the model's constructor, but they need not be those that the model had. False
            says that the new rows have none.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` and its ``lower`` and ``upper`` limits, by measure: those of
            `validate`, and the calibration ``intercept`` that goes with the ``slope``. An ordinal
            or multinomial model has an intercept for each threshold or equation. A Cox model has
            none, but has rows such as ``observed_5``, ``expected_5`` and
            ``observed_over_expected_5`` for the risk by each time.

            ``attrs["nobs"]`` is the number of cases scored, and ``attrs["unscored"]`` lists the
            labels of the other rows, by cause.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> data = load_diabetes()
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", data[:300]).fit()
        >>> result.evaluate(data[300:]).loc["rsquared"].round(2).tolist()
        [0.48, 0.35, 0.58]
        """
        from fdrmodels.fitting.performance import evaluation

        arguments = locals()
        columns = {name: arguments[name] for name in NewRowColumns.__annotations__}
        found, unscored = evaluation.evaluate(self._record, data, times, columns)
        self._record.evaluation = found
        table = found.table.copy()
        table.attrs["nobs"] = found.nobs
        table.attrs["unscored"] = {cause: labels.tolist() for cause, labels in unscored.items()}
        return table

    def calibrate(
        self,
        n_resamples: int = 500,
        *,
        errors: Literal["residuals", "normal"] = "residuals",
        random_state: RandomState | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Estimate the false discovery rate and the power that the rule has on this design.

        It draws responses from the fitted model, and selects again on each. So it assumes that
        the fitted model is true: its terms are the signals, and all others are noise.

        Parameters
        ----------
        n_resamples : int
            The number of simulated responses. The findings' rates come from a fifth of them, or
            from 100 if that is more.
        errors : {"residuals", "normal"}
            ``"residuals"`` keeps each row's own residual and turns it either way at random, a
            whole cluster at a time. So unequal variance, heavy tails and overdispersion are
            kept. Only terms that pass the robust test count as signals. ``"normal"`` draws
            independent errors from the model's own distribution, with every selected term true.
        random_state : int or Generator, optional
            The seed. It gives the same table at any `n_jobs`.
        n_jobs : int, optional
            The number of workers; -1 is one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` and ``std_error`` of ``fdr``, the share of selected terms that are
            false; ``power``; ``size``; ``discovery_fdr``, the share of findings that are false;
            and ``firm_fdr``, that of firm findings. ``attrs["true_terms"]`` lists the signals.

        Examples
        --------
        >>> from fdrmodels import fdr_ols
        >>> from fdrmodels.datasets import load_diabetes
        >>> result = fdr_ols("y ~ age + bmi + bp + s5", load_diabetes()).fit()
        >>> table = result.calibrate(10, random_state=0)
        >>> table.attrs["true_terms"], round(float(table.loc["power", "estimate"]), 1)
        (['bmi', 's5', 'bp'], 1.0)
        """
        from fdrmodels.fitting.resampling import calibration

        fit = self._record.search("calibrate()")
        runner = Runner.of(random_state, n_jobs, progress)
        _checks.choice("errors", errors, calibration.ERRORS)
        with _progress.task("Calibrating", shown=runner.progress):
            return calibration.calibrate(fit, n_resamples, errors, runner)
