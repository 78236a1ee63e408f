"""The words in which summaries, plots and reports describe a kind of model."""

from dataclasses import dataclass

_PSEUDO_RSQUARED = "pseudo-R²"


@dataclass(frozen=True)
class Wording:
    """The phrases that summaries, plots and reports use for one kind of model.

    The defaults suit a model that is fitted by maximum likelihood. In a phrase, ``{outcome}``
    stands for the response's label, and ``{B}`` for the symbol of a coefficient.

    Attributes
    ----------
    ratio : str or None
        The name of a coefficient's exponential, such as "Odds ratio", if that means something.
    symbol : str
        The abbreviation of `ratio`, such as "OR".
    quantity : str
        What a predictor raises or lowers, such as "odds". It follows "the fitted".
    moved : str
        Completes "x was associated with". ``{direction}`` is "higher" or "lower".
    axis, caption : str
        The vertical axis and the caption of a plot of predictions.
    beta : str
        The name of a standardised coefficient.
    beta_axis : str
        The axis of a plot of standardised coefficients. ``{axis}`` is that of the plain ones.
    separation : str
        One more remedy for separation, to follow the usual ones in the warning.
    rsquared : str
        The name of the share of the deviance explained. Empty if that share means nothing.
    deviance : str
        The name of the quantity that the fit minimises.
    sandwich : str
        The name of the robust covariance for independent rows.
    robust_tests : str
        The tests that ``test="robust"`` adds to the classical one.
    weights : str
        What the model takes ``weights=`` to be.
    equation : str
        The heading of the coefficients of one ``{equation}``, in a model that has several.
    remedy : str
        What to do when the check in `Diagnostics.assumptions` fails.
    no_intercept : str
        A note for the summary of a model that has no intercept.
    """

    ratio: str | None = None
    symbol: str = ""
    quantity: str = "outcome"
    moved: str = "{direction} values of the outcome"
    axis: str = "{outcome}"
    caption: str = "Predicted {outcome}"
    beta: str = "{B} per standard deviation of the term"
    beta_axis: str = "{axis} per SD"
    separation: str = ""
    rsquared: str = _PSEUDO_RSQUARED
    deviance: str = "Deviance"
    sandwich: str = "HC3"
    robust_tests: str = "the likelihood ratio test and a Wald test"
    weights: str = "precision weights"
    equation: str = ""
    remedy: str = ""
    no_intercept: str = ""

    @property
    def rsquared_defined(self) -> str:
        """A sentence that says which pseudo-R² a table has, or "" if the model has none."""
        if self.rsquared != _PSEUDO_RSQUARED:
            return ""
        return "Pseudo-R² is the share of the null deviance that the model explains."
