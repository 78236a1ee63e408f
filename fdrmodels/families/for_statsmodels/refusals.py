"""Refusals of what statsmodels would compute without the fit's covariance, df or weights."""

from __future__ import annotations

from collections.abc import Collection

from fdrmodels._errors import FDRModelsError
from fdrmodels.design.roles import GROUPS, SAMPLING, WEIGHTS
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.for_statsmodels.private import SPECIFICATION_TESTS, Tool, calling_tool

# The functions behind anova_lm that compare several models, and that make a table of type I.
_FROM_SUMS_OF_SQUARES = ("anova_lm", "anova1_lm_single")
_ANOVA = (*_FROM_SUMS_OF_SQUARES, "anova_single")
_IGNORED_BY_SPECIFICATION_TESTS = [role.name for role in (WEIGHTS, *SAMPLING)]


def what_is_not_classical(estimates: Estimates) -> str:
    """Return a phrase for what a textbook test would ignore in `estimates`, for use in an error.

    That is the pooling of imputations, Firth's penalty, or else the robust covariance.
    """
    if estimates.pooling:
        return "the pooling of the imputations"
    if estimates.profile:
        return "Firth's penalty"
    return f"this fit's covariance ({estimates.cov_type})"


def refuse_classical_test(name: str, estimates: Estimates) -> None:
    """Raise an FDRModelsError if `estimates` are robust, pooled over imputations, or Firth's.

    This guards a test that statsmodels can make only with the classical covariance and likelihood.
    The message calls that test by `name`.
    """
    if not estimates.classical:
        raise FDRModelsError(
            f"{name} would ignore {what_is_not_classical(estimates)}. Use wald_test_terms() for "
            "each term, or f_test() for the coefficients that a smaller model lacks."
        )


def refuse_unsuited_tool(estimates: Estimates, roles: Collection[str] = ()) -> None:
    """Raise an FDRModelsError if a statsmodels function now reading a fitted model would be wrong.

    The function is found on the call stack. ``anova_lm`` is refused where it would ignore a robust
    covariance or imputing, or the model is not linear. The specification tests, such as
    ``linear_reset``, are refused where they would ignore weights or clusters. Nothing happens if
    the user's own code is reading the model.

    Parameters
    ----------
    estimates : the model's coefficients and covariance.
    roles : the keywords by which the fit was given a value for each row, such as "groups".
    """
    tool = calling_tool()
    if tool is None:
        return
    if tool.name in _ANOVA:
        _refuse_unsuited_anova(tool, estimates)
    elif tool.name in SPECIFICATION_TESTS:
        _refuse_unsuited_specification_test(tool, roles)


def _refuse_unsuited_anova(tool: Tool, estimates: Estimates) -> None:
    """Raise an FDRModelsError if statsmodels' ``anova_lm`` would be wrong for a fit's `estimates`.

    `tool` names the function of it that is running. It serves only linear models, and never those
    pooled over imputations. Its comparisons of models and its type I table also need the classical
    covariance, whereas its other tables use the fit's own.
    """
    if "ssr" not in estimates.stats:
        raise FDRModelsError("anova_lm is for linear models. Use result.wald_test_terms().")
    if tool.name in _FROM_SUMS_OF_SQUARES or estimates.pooling:
        refuse_classical_test("This anova_lm, which tests by sums of squares,", estimates)


def _refuse_unsuited_specification_test(tool: Tool, roles: Collection[str]) -> None:
    """Raise an FDRModelsError if a specification test would ignore a fit's weights or clusters.

    `tool` is the running call of that statsmodels test, such as ``linear_reset``. `roles` are the
    keywords that gave the fit a value for each row, such as "weights" or "groups". Clusters alone
    are no obstacle if the test was itself called with ``cov_type="cluster"``.
    """
    ignored = [role for role in _IGNORED_BY_SPECIFICATION_TESTS if role in roles]
    if ignored == [GROUPS.name] and tool.cov_type == "cluster":
        return
    if ignored:
        raise FDRModelsError(
            f"{tool.name} would ignore this fit's {' and '.join(ignored)}. Add the terms that "
            "it would test to the formula, and use f_test(); or for curvature, fit with "
            "curves=True."
        )


def refuse_table_of_one_equation() -> None:
    """Raise an FDRModelsError if the call stack shows that statsmodels' ``summary_col`` is running.

    Call this only for a model with several sets of coefficients, such as a multinomial one, on
    which that table would fail obscurely.
    """
    tool = calling_tool()
    if tool and tool.name == "summary_params":
        raise FDRModelsError(
            "summary_col cannot show a model with several equations. Use result.coefficients(), "
            "which has a row for each coefficient of each."
        )
