"""Which figures of a fit the summary and the report show, and under what names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._numbers import number
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates

_DISCRIMINATION = {"auc": "AUC", "concordance": "Concordance"}


@dataclass(frozen=True)
class Presentation:
    """How summaries and reports describe one kind of model and the quality of its fit.

    The methods suit a model that is fitted by maximum likelihood. A kind of model with other
    figures to show overrides them.

    Attributes
    ----------
    wording : Wording
        The model's phrases.
    description : str
        The model's settings, such as its link, for the summary's line "Family".
    details : sequence of str
        A sentence on each setting that a report's methods must state.
    spss_procedure : str or None
        The SPSS command whose tables suit the model, if there is one.
    deviance_column : str
        The name of the deviance's column in the table of the selection path.
    """

    wording: Wording
    description: str = ""
    details: Sequence[str] = ()
    spss_procedure: str | None = None
    deviance_column: str = "deviance"

    def fit_rows(self, estimates: Estimates, measures: Mapping[str, float]) -> dict[str, str]:
        """Return the printed summary's lines on how well a model fits, as text by label.

        They give the deviance, pseudo-R², Pearson's χ²/df and any parameter such as a dispersion,
        from the fit `estimates`. `measures` are further statistics by name, such as the
        concordance. The summary leaves out a line whose text is empty.
        """
        stats = estimates.stats
        minus_2ll, of_null = self.minus_2ll(stats)
        deviance = number(minus_2ll, 6)
        if not np.isnan(of_null):
            deviance += f" (with no terms {number(of_null, 6)})"
        rsquared = f"{stats['rsquared']:.4f}"
        if np.isclose(stats["rsquared"], 1 - minus_2ll / of_null):
            rsquared += " (the share of that explained)"

        lines = {
            self.wording.deviance: deviance,
            "Pseudo R-squared": rsquared,
            "Pearson chi2 / df": number(stats.get("pearson_ratio", np.nan)),
        }
        for name, (value, error) in estimates.ancillary.items():
            lines[name.title()] = self.ancillary_text(value, error)
        for name, label in _DISCRIMINATION.items():
            lines[label] = number(measures.get(name, np.nan))
            limits = [measures.get(f"{name}_{side}", np.nan) for side in ("lower", "upper")]
            if np.isfinite(limits).all():
                lines[label] += f" (95% CI {number(limits[0])} to {number(limits[1])})"
        lines["Dispersion"] = number(stats["scale"]) if stats["scale"] != 1 else ""
        return lines

    def ancillary_text(self, value: float, error: float) -> str:
        """Format for the summary a parameter such as a negative binomial's alpha.

        Its estimate, `value`, is followed by its standard error, `error`, if that is positive.
        """
        if error > 0:
            return f"{number(value)} (std err {number(error)})"
        return number(value)

    def fit_figures(self, stats: Mapping[str, float]) -> dict[str, float]:
        """Return the measures of fit that a written report quotes, keyed by the name it prints.

        `stats` holds the fitted model's statistics by name. By default the only measure is the
        pseudo-R², which is McFadden's or else the share of the deviance explained.
        """
        kind = "McFadden's" if "prsquared" in stats else "deviance"
        return {f"{kind} pseudo-R²": stats["rsquared"]}

    def other_parameters(self, estimates: Estimates) -> dict[str, float]:
        """Return the parameters in the fit `estimates`, such as a dispersion, beside coefficients.

        A written report notes them under its table of coefficients, by the names that are the keys.
        """
        parameters = {name: value for name, (value, _) in estimates.ancillary.items()}
        if estimates.stats["scale"] != 1:
            parameters["dispersion"] = estimates.stats["scale"]
        return parameters

    def minus_2ll(self, stats: Mapping[str, float]) -> tuple[float, float]:
        """Return a model's deviance and that of the model with no terms, for the printed summary.

        They come from `stats`, the fit's statistics by name, and the second is NaN if it is not
        there. A kind of model whose summary shows "-2 log likelihood" may return those instead.
        """
        return stats["deviance"], stats.get("null_deviance", np.nan)
