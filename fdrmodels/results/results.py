"""The results of a selection."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.fitting import tables
from fdrmodels.fitting.path_models import picked
from fdrmodels.fitting.post_estimation import discoveries, selective
from fdrmodels.fitting.post_estimation.schedule import schedule
from fdrmodels.fitting.record import FitRecord, StoredRecord
from fdrmodels.fitting.resampling import bootstrap, calibration, validation
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting import summary
from fdrmodels.reporting.interactive import Page, page
from fdrmodels.results import storage
from fdrmodels.results.regression import RegressionResults

if TYPE_CHECKING:  # which imports statsmodels
    from fdrmodels.reporting.printable import SelectionSummary


class SelectionResults(RegressionResults):
    """A selected model and the path that led to it. Made by a model's ``fit``, or by `load`.

    It behaves as the statsmodels results of the selected model, labelled by term: ``params``,
    ``rsquared``, ``nobs``, ``get_influence`` and the rest.
    """

    _NEED_DATA = (
        *RegressionResults._NEED_DATA,
        *("candidates", "excluded", "at", "p_to_enter_schedule", "spss_tables", "stability"),
        "validate",
        *("calibrate", "lasso_path", "lasso_coefs", "interactive"),
    )

    def _suited(self) -> dict[str, bool]:
        method = self._record.about.procedure
        lasso = method.evidence is Evidence.LASSO_RATES
        return super()._suited() | {
            **dict.fromkeys(["lasso_path", "lasso_coefs", "interactive"], lasso),
            "spss_tables": self._record.family.presentation.spss_procedure is not None,
            "p_to_enter_schedule": method.schedule,
        }

    def _repr_html_(self) -> str:
        from fdrmodels.reporting.reports import glimpse

        return glimpse(self._record)

    def __repr__(self) -> str:
        return f"<SelectionResults: {listing(self.selected, 12) or 'nothing'} selected>"

    @property
    def selected(self) -> list[str]:
        """The selected terms in order of entry, without the intercept and the kept terms."""
        return list(self._record.selected)

    @property
    def candidates(self) -> Sequence[str]:
        """The terms that could have been selected."""
        return self._record.live("candidates").candidates

    @property
    def path(self) -> pd.DataFrame:
        """The search, indexed by step from 1.

        Its columns are ``term``, ``action``, ``df``, ``statistic``, ``pvalue``, ``p_to_enter``
        (the threshold at that step), ``qvalue`` (the least q that selects it), ``rss`` or
        ``deviance``, ``rsquared``, and ``selected`` (whether the term is in the final model).

        With the robust test, ``statistic`` and ``pvalue`` are those of the test that decided.
        ``classical_pvalue`` and ``robust_pvalue`` give both, and ``robust_statistic`` and
        ``robust_df`` the sandwich test and its denominator df.
        """
        return self._record.path.copy()

    @property
    def p_to_enter(self) -> pd.Series:
        """The threshold at each step of `path`."""
        return self.path["p_to_enter"]

    @property
    def formula(self) -> str:
        """The selected model in plain patsy, with the centres written out."""
        return self._record.formula

    @property
    def centers(self) -> pd.Series:
        """The value taken from each variable before it enters a product or a power."""
        return pd.Series(self._record.centers, dtype=float)

    @property
    def excluded(self) -> pd.DataFrame:
        """Each term left out, with its test on entering, or the ``reason`` that it has none."""
        return self._record.live("excluded").excluded.copy()

    @property
    def lasso_path(self) -> pd.DataFrame:
        """For ``pseudo_fsr``: the estimated ``fsr`` and the model's ``size`` at each penalty."""
        return self._lasso()[0]

    @property
    def lasso_coefs(self) -> pd.DataFrame:
        """For ``pseudo_fsr``: the lasso's coefficients at each penalty, in the data's units."""
        return self._lasso()[1]

    def _lasso(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        fit = self._record.live("The lasso path").fit
        if fit.selection.lasso is None:
            raise FDRModelsError("This fit has no lasso path. Fit with method='pseudo_fsr'.")
        return tables.lasso(fit.searched, fit.selection.lasso)

    def at(
        self, step: int | None = None, *, q: float | None = None, penalty: float | None = None
    ) -> SelectionResults:
        """Another model on the same path, with no resampling. Give one of the arguments.

        Parameters
        ----------
        step : int, optional
            The model after this step of `path`; 0 is the model that the search started from.
        q : float, optional
            The model that the rule selects at this level.
        penalty : float, optional
            For ``pseudo_fsr``, the model at the nearest penalty of `lasso_path`.

        Returns
        -------
        SelectionResults
            The results of that model.
        """
        fit = picked(self._record.search("at()"), step, q, penalty)
        return SelectionResults(FitRecord(fit).announced())

    def summary(self, alpha: float = 0.05) -> SelectionSummary:
        """The rule, the path with its stop, the coefficients, and the findings.

        Parameters
        ----------
        alpha : float
            One less the level of the confidence intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from fdrmodels.reporting.printable import SelectionSummary

        record = self._record
        notes = [*summary.notes(record), summary.next_step(record)]
        printed, by_position = summary.tables(record, alpha)
        return SelectionSummary(printed, notes, by_position)

    def p_to_enter_schedule(self) -> list[float]:
        """The p-to-enter values that give this model in any forward-selection software.

        Run forward selection with each value in turn. The last run selects this model.

        Returns
        -------
        list of float
            The successive values.
        """
        return schedule(self._record.search("p_to_enter_schedule()"))

    def plot(self, kind: str = "path", ax: Any = None, **options: Any) -> Any:
        """Draw the selection, or the selected model.

        Parameters
        ----------
        kind : str
            ``"path"``: each step's p-value against its p-to-enter, with the stop marked.
            ``"criterion"``: the penalised criterion along the path. ``"coefficients"``: the
            estimates with their intervals. ``"penalties"``: the rules' penalties side by side.
            ``"effects"``: each term's predictions, with their band and partial residuals.
            ``"roc"`` and ``"calibration"``: for a binary response. ``"survival"``: a Cox
            model's curves.
            ``"residuals"``: residual diagnostics. ``"stability"``: the latest `stability`
            table, or a new one. ``"lasso"``: for ``pseudo_fsr``, the lasso path.
        ax : matplotlib Axes, optional
            Where to draw.
        **options
            For ``"lasso"``, ``rates``: the false selection rates to mark. For ``"stability"``,
            the arguments of `stability`. For ``"coefficients"``, ``alpha``, and ``scale``:
            ``"raw"``, ``"standardised"`` or ``"ratio"``. For ``"effects"`` and ``"survival"``,
            ``terms``: those to draw; and for the first, ``alpha``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from fdrmodels.reporting.plots import plot

        return plot(self._record, kind, ax, options)

    def interactive(self, path: str | os.PathLike[str] | None = None) -> Page:
        """For ``pseudo_fsr``: the lasso path as a page that answers to the pointer.

        Parameters
        ----------
        path : str or path, optional
            Write the page, which needs no network, to this HTML file.

        Returns
        -------
        object
            The page, which a notebook displays. Its ``html`` is the text.
        """
        return page(self._record, path)

    def report(
        self,
        path: str | os.PathLike[str],
        title: str | None = None,
        digits: int | None = None,
        sections: Sequence[str] | None = None,
    ) -> None:
        """Write a report that can go into a paper: its prose, tables and figures.

        Parameters
        ----------
        path : str or path
            Its extension picks the format: ``.html``, ``.docx``, ``.xlsx``, ``.tex`` or ``.md``.
            The last two keep their figures in a folder beside the file.
        title : str, optional
            By default, the kind of model and its response.
        digits : int, optional
            The decimals of the estimates. By default each row's suit its standard error.
        sections : list of str, optional
            Some of ``"methods"``, ``"sample"``, ``"results"``, ``"coefficients"``,
            ``"unadjusted"``, ``"steps"``, ``"selection"``, ``"validation"``, ``"checks"``,
            ``"figures"`` and ``"spss"``. By default, all; but the unadjusted estimates only if
            they are ratios, and the validation only after `validate`.
        """
        from fdrmodels.reporting.reports import ReportOptions, write

        write([self._record], path, ReportOptions.of(title, digits, sections))

    def spss_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that SPSS prints for the same steps.

        Returns
        -------
        dict of pandas.DataFrame
            Under SPSS's table and column names, indexed by model number, or by (model, row).
        """
        from fdrmodels.reporting import spss_tables

        return spss_tables.tables(self._record.live("spss_tables()"))

    def discoveries(self) -> pd.DataFrame:
        """The findings: each selected term, its look-alikes, and whether it is firm or tentative.

        A finding is a term with its alternatives: the candidates that correlate with it by 0.5 or
        more, plainly or given the other terms, and that the data cannot tell from it. It is false
        only if all of them are noise. Its support comes from weighing whole models, under a prior
        that few candidates are real, with effects like those selected. It is approximate.

        Returns
        -------
        pandas.DataFrame
            By term: ``alternatives``, a list, strongest first; ``share``, the chance that the term
            itself is real; ``identified``, whether it is firm and has no alternative;
            ``robust_pvalue``, its sandwich test in the final model, which ignores the selection;
            ``support``, the chance that the term or an alternative is real, which is NaN if too
            few cases or clusters carry it; ``firm``, whether that is at least 0.9 and the term is
            no product that curves would explain; and ``may_be_curve``, whether it is one.
        """
        if (found := self._record.discoveries) is None:
            raise FDRModelsError(
                "This model came from a file of format 1, which holds no discoveries. Fit it again."
            )
        return discoveries.table(found)

    def selective_inference(self, alpha: float = 0.05, method: str = "conditional") -> pd.DataFrame:
        """P-values and intervals for the selected terms that allow for the selection.

        The target is each term's coefficient in the selected model. After ``fit(split=...)``
        both methods give the ordinary ones, which are then valid.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        method : {"conditional", "fcr"}
            ``"fcr"`` serves every model that has standard errors. For R terms selected from m,
            it takes the level 1 - R alpha / m, so that on average at most alpha of the intervals
            miss (Benjamini and Yekutieli 2005). That is proved for independent estimates, and
            counts a data set where nothing is selected as no miss.

            ``"conditional"`` makes each interval cover with probability 1 - alpha, given which
            terms entered, in what order and with what signs, that each met its threshold, and
            that the next was refused. It needs a forward linear search with normal errors of
            known variance, and its intervals are often very wide.

        Returns
        -------
        pandas.DataFrame
            By coefficient: ``coef``, the two-sided ``pvalue``, ``lower`` and ``upper``.
        """
        record, alpha = self._record, _checks.share("alpha", alpha)
        conditions = _checks.choice("method", method, selective.METHODS) == "conditional"
        valid = "split" in record.about.options or not record.about.procedure.selects
        if conditions and not valid:
            return selective.conditional(record.search("Conditional selective_inference()"), alpha)
        share = 1.0 if valid else len(record.selected) / max(record.about.m, 1)
        return selective.false_coverage(
            record.final, record.estimates, record.selected, share, alpha
        )

    def stability(
        self,
        n_resamples: int = 200,
        *,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How often each term is selected over bootstrap resamples of the cases or clusters.

        ``plot("stability")`` then draws the table.

        Parameters
        ----------
        n_resamples : int
            The number of resamples.
        random_state : int, optional
            The seed. It gives the same table at any `n_jobs`.
        n_jobs : int, optional
            Workers for joblib.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        pandas.DataFrame
            By term, most frequent first: ``frequency``, its ``std_error``, and ``selected``.
        """
        fit, runner = self._record.search("stability()"), Runner.of(random_state, n_jobs, progress)
        self._record.stability = bootstrap.stability(fit, n_resamples, runner)
        return self._record.stability.copy()

    def validate(
        self,
        n_resamples: int = 200,
        *,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Measures of fit to expect on new data, by the bootstrap's estimate of their optimism.

        The whole selection is redone in each resample of the cases or clusters. Reports and the
        model file then include the table.

        Parameters
        ----------
        n_resamples : int
            The number of resamples.
        random_state, n_jobs, progress
            As in `stability`.

        Returns
        -------
        pandas.DataFrame
            By measure, as suits the model: ``rsquared``, ``rmse``, ``auc``, ``brier``,
            ``concordance``, and the calibration ``slope``, by which to shrink the coefficients.
            The columns are ``apparent``, ``optimism``, ``corrected``, the Monte Carlo
            ``std_error`` of those two, and the number of ``resamples`` that gave the measure.
        """
        fit, runner = self._record.search("validate()"), Runner.of(random_state, n_jobs, progress)
        self._record.validation = validation.validate(fit, n_resamples, runner)
        return self._record.validation.copy()

    def calibrate(
        self,
        n_resamples: int = 500,
        *,
        errors: str = "residuals",
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The false discovery rate and the power that the rule has on this design.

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
        random_state, n_jobs, progress
            As in `stability`.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` and ``std_error`` of ``fdr``, the share of selected terms that are
            false; ``power``; ``size``; ``discovery_fdr``, the share of findings that are false;
            and ``firm_fdr``, that of firm findings. ``attrs["true_terms"]`` lists the signals.
        """
        fit, runner = self._record.search("calibrate()"), Runner.of(random_state, n_jobs, progress)
        errors = _checks.choice("errors", errors, calibration.ERRORS)
        return calibration.calibrate(fit, n_resamples, errors, runner)

    def remove_data(self) -> None:
        """Drop the rows, so that a pickle is small and holds none but a Cox model's event times.

        What is left is what a model file holds: `predict`, intervals, `path` and `summary`.
        """
        self._record = StoredRecord.of(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file that `fdrmodels.load` reads.

        The file holds what `predict`, intervals, `path` and `summary` need, and no rows. For
        a Cox model it holds the times of the events, in the baseline hazard.

        Parameters
        ----------
        path : str or path
            The file. If it exists, it is replaced whole or not at all.
        """
        storage.save(self._record, path)


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Any] | None = None
) -> SelectionResults:
    """Open a model file. No code from the file is run.

    Parameters
    ----------
    path : str or path
        A file written by `SelectionResults.save`.
    functions : dict, optional
        By the name that the formula uses, any function it calls other than patsy's and
        NumPy's common ones.

    Returns
    -------
    SelectionResults
        The results, less whatever needs the data.
    """
    return SelectionResults(storage.load(path, functions or {}))
