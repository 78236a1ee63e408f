"""Sizes past which a formula is refused before anything is allocated."""

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw

FORMULA_LENGTH = 1_000_000  # characters
NESTING = 50  # brackets within brackets
CANDIDATES = 5_000_000  # terms, or their columns
DEGREE = 12  # variables multiplied in one term
LEVELS = 1_000  # of one categorical
CELLS = 1_000_000_000  # of a design that is held whole

IMPUTER_COLUMNS = 2_000  # of the variables that take part, with one for each level of a factor
IMPUTER_CELLS = 250_000_000  # those columns times the rows; each chain at work holds a copy
IMPUTER_CASES_A_LEVEL = (8, 15)  # the fewest observed: in a linear model, and in any other
# Past these nothing is refused, but the imputer chooses what to use.
IMPUTER_PREDICTORS = 60  # of one variable; and the columns that the response's model takes untested
IMPUTER_PRODUCTS = 8  # squares and products among those predictors
IMPUTER_COEFFICIENTS = 400  # of one factor's regression: its predictors times its levels
IMPUTER_MODEL_COLUMNS = 100  # at which the screening of terms for the response's model stops
IMPUTER_STRATA = 50  # that get an indicator each, where more get a random effect


def check_candidates(count: float, what: str = "terms") -> None:
    """Raise an FDRModelsError if a formula expands to over 5,000,000 terms or columns.

    `count` is how many it expands to, and `what` is the message's word for the things counted.
    """
    if count > CANDIDATES:
        raise FDRModelsError(
            f"The formula expands to {count:,.0f} {what}, past the limit of {CANDIDATES:,}. "
            "Lower the power, or cross fewer variables."
        )


def check_imputer(columns: int, rows: int) -> None:
    """Raise an FDRModelsError if the data is too large for ``missing="impute"``.

    `columns` counts the variables that take part in the imputation, with one for each level of a
    categorical, and `rows` counts the data's rows. The limits are 2,000 columns, and 250 million
    for columns times rows.
    """
    if columns > IMPUTER_COLUMNS or columns * rows > IMPUTER_CELLS:
        raise FDRModelsError(
            f"{kw('missing', 'impute')} takes at most {IMPUTER_COLUMNS:,} columns and "
            f"{IMPUTER_CELLS:,} cells, and these variables have {columns:,} columns of {rows:,} "
            "rows. Offer fewer, drop the incomplete rows, or pass imputations of your own."
        )


def check_degree(degree: int) -> None:
    """Raise an FDRModelsError if `degree`, the number of variables in a product, is over 12.

    The product is a term of a formula. A power counts its variable that many times.
    """
    if degree > DEGREE:
        raise FDRModelsError(
            f"A term of the formula has degree {degree}, past the limit of {DEGREE}. "
            "Lower the power, or use a spline such as bs(x, df=6)."
        )
