"""What a regression command asks for, once it has been parsed.

Variables are held by name. Every name is a column of the cases that come with the command.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from fdrmodels.reporting.spss_tables.history import CaseOutput
from fdrmodels.spss._syntax.tokens import Range, Value

Term = tuple[str, ...]  # one name, or the names in an interaction; a power repeats its name

DEFAULT_LEVEL = 95.0  # of a confidence interval, in percent


def unordered(term: Iterable[str]) -> Term:
    """Return a term's variable names in sorted order, so that ``a*b`` and ``b*a`` compare equal."""
    return tuple(sorted(term))


def names_in(terms: Iterable[Term]) -> tuple[str, ...]:
    """Return the names of the variables in a model's `terms`, each once, in order of first use.

    A term is a tuple of one name, or of the several in an interaction.
    """
    names: list[str] = []
    for term in terms:
        names += term
    return tuple(dict.fromkeys(names))


@dataclass(frozen=True)
class Block:
    """One METHOD subcommand: some terms, and how they are to enter or leave the model.

    Attributes
    ----------
    method
        ENTER, REMOVE, STEPWISE, FORWARD, BACKWARD, FSTEP or BSTEP.
    terms
        The variables and interactions that the subcommand lists.
    test
        The test for removal that FSTEP or BSTEP names in LOGISTIC REGRESSION and COXREG: LR, WALD
        or COND. None in any other block.
    """

    method: str
    terms: tuple[Term, ...]
    test: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables that this METHOD subcommand of SPSS lists, each once."""
        return names_in(self.terms)

    @property
    def selects(self) -> bool:
        """Whether this SPSS METHOD block chooses its terms by tests, unlike ENTER and REMOVE."""
        return self.method not in ("ENTER", "REMOVE")


@dataclass(frozen=True)
class Criteria:
    """The values of a CRITERIA subcommand, with SPSS's defaults for those that it leaves out.

    Attributes
    ----------
    p_enter, p_remove, f_enter, f_remove
        PIN, POUT, FIN and FOUT. Entry and removal each use a p or an F, and the other is None.
    tolerance
        TOLERANCE: the least share of a predictor's variance that the others must leave unexplained.
    max_steps
        MAXSTEPS: the most steps that a selecting block may take.
    interval_level
        CIN: the level of saved intervals, in percent.
    iterations, bcon, lcon
        ITERATE, BCON and LCON. They are only checked, since every fit converges fully.
    eps
        EPS: the tolerance for redundant terms in a logistic or Cox model. Like `bcon` and `lcon`,
        it is None where the syntax leaves SPSS's default.
    cut
        CUT: the predicted chance from which a case is classified as an event.
    """

    p_enter: float | None = 0.05
    p_remove: float | None = 0.10
    f_enter: float | None = None
    f_remove: float | None = None
    tolerance: float = 1e-4
    max_steps: int | None = None
    interval_level: float = DEFAULT_LEVEL
    iterations: int = 20
    bcon: float | None = None
    lcon: float | None = None
    eps: float | None = None
    cut: float = 0.5


@dataclass(frozen=True)
class CaseFilter:
    """A SELECT subcommand, which fits the model to the cases that meet one condition.

    The condition is ``variable relation value``, where `relation` is EQ, NE, LT, LE, GT or GE.
    """

    variable: str
    relation: str
    value: Value


@dataclass(frozen=True)
class Saved:
    """One keyword of a SAVE subcommand, with a column name that the data does not have yet.

    Attributes
    ----------
    keyword
        What to save, such as PRED.
    stem, suffix
        The two halves of the name: "PRE" and "_1" for PRE_1. A name that the syntax gives is all
        stem.
    """

    keyword: str
    stem: str
    suffix: str = ""

    def column(self, part: int | str = "") -> str:
        """Return the name of a column made by this keyword of an SPSS regression's SAVE, as PRE_1.

        Where a keyword makes several columns, `part` says which. A number counts the coefficients
        of DFBETA or the categories of ESTPROB, as in DFB0_1. "L" or "U" is an interval's lower or
        upper limit, as in LMCI_1.
        """
        if isinstance(part, int):
            return f"{self.stem}{part}{self.suffix}"
        return f"{part}{self.stem}{self.suffix}"


@dataclass(frozen=True)
class Contrast:
    """How a categorical predictor is coded as columns.

    Attributes
    ----------
    variable
        The predictor's name.
    kind
        INDICATOR, DEVIATION, SIMPLE, DIFFERENCE, HELMERT, REPEATED, POLYNOMIAL or SPECIAL.
    reference
        The reference category's position among the sorted values, from 1. None means the last.
    numbers
        The spacing of the categories for POLYNOMIAL, or the matrix of SPECIAL by rows.
    """

    variable: str
    kind: str = "INDICATOR"
    reference: int | None = None
    numbers: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """A parsed regression command: the fields that all four kinds of command have.

    Attributes
    ----------
    command_name
        The command's name in SPSS, which each subclass sets.
    line
        The line of the syntax on which the command starts.
    dependent
        The response; for COXREG, the time.
    blocks
        The METHOD subcommands, in the order in which they run.
    variables
        Every variable that counts for listwise deletion, whether it is in a block or not.
    criteria
        The thresholds and tolerances.
    include_missing
        Whether user-missing codes count as ordinary values.
    select
        The condition of the SELECT subcommand, if there is one.
    origin
        Whether the model goes through the origin, with no intercept.
    statistics
        The keywords of STATISTICS or PRINT, spelt in full.
    ci_level
        The level of the coefficients' intervals in percent, or None if none were asked for.
    save
        The keywords of SAVE, with the names of their columns.
    shown
        The lists and plots of cases that were asked for.
    """

    command_name: ClassVar[str]

    line: int
    dependent: str
    blocks: tuple[Block, ...]
    variables: tuple[str, ...]
    criteria: Criteria
    include_missing: bool
    select: CaseFilter | None
    origin: bool
    statistics: frozenset[str]
    ci_level: float | None
    save: tuple[Saved, ...]
    shown: CaseOutput

    @property
    def where(self) -> str:
        """The words that open a message about this SPSS command, such as "Line 4, COXREG"."""
        return f"Line {self.line}, {self.command_name}"

    @property
    def selects(self) -> bool:
        """Whether any METHOD block of this SPSS regression chooses among its terms by tests."""
        return any(block.selects for block in self.blocks)


@dataclass(frozen=True, kw_only=True)
class RegressionCommand(Procedure):
    """A parsed REGRESSION command, for one of its dependent variables.

    Attributes
    ----------
    missing
        The treatment of missing values: LISTWISE, PAIRWISE or MEANSUBSTITUTION.
    regwgt
        The variable that holds the weights of weighted least squares, if any.
    descriptives
        The keywords of DESCRIPTIVES, with DEFAULTS and ALL written out.
    residuals
        Whether a subcommand calls for the table Residuals Statistics.
    durbin
        Whether the Durbin-Watson statistic was asked for.
    """

    command_name = "REGRESSION"

    missing: str
    regwgt: str | None
    descriptives: frozenset[str]
    residuals: bool
    durbin: bool


@dataclass(frozen=True, kw_only=True)
class LogisticCommand(Procedure):
    """A parsed LOGISTIC REGRESSION command.

    Attributes
    ----------
    contrasts
        The coding of every categorical variable that is in a block.
    """

    command_name = "LOGISTIC REGRESSION"

    contrasts: tuple[Contrast, ...]


@dataclass(frozen=True, kw_only=True)
class CoxCommand(Procedure):
    """A parsed COXREG command.

    Attributes
    ----------
    contrasts
        The coding of every categorical variable that is in a block.
    status
        The variable that says whether a case's time ended in an event.
    events
        The closed ranges of `status` that mean an event. Any other value is censored.
    strata
        The variable whose groups each have their own baseline hazard, if any.
    """

    command_name = "COXREG"

    contrasts: tuple[Contrast, ...]
    status: str
    events: tuple[Range, ...]
    strata: str | None


@dataclass(frozen=True)
class Stepping:
    """The settings of NOMREG's STEPWISE subcommand, other than PIN and POUT.

    Attributes
    ----------
    rule
        Which parts of an interaction must enter before it: SINGLE, SFACTOR, CONTAINMENT or NONE.
    entrymethod
        The test for entry: LR or SCORE.
    removalmethod
        The test for removal: LR or WALD.
    mineffect
        The fewest effects that a backward method may leave in the model.
    maxeffect
        The most effects that a forward method may put in the model.
    """

    rule: str = "SINGLE"
    entrymethod: str = "LR"
    removalmethod: str = "LR"
    mineffect: float = 0
    maxeffect: float = 1e9


@dataclass(frozen=True, kw_only=True)
class NomregCommand(Procedure):
    """A parsed NOMREG command, which fits a multinomial logistic regression.

    Attributes
    ----------
    contrasts
        The coding of every factor that is in a block.
    base, by_position
        The response's reference category. `base` is FIRST or LAST if `by_position` is true, and
        otherwise a value of the response.
    order
        The order of the response's categories: ASCENDING, DESCENDING, or DATA for that in which
        they first occur.
    stepping
        The settings of the STEPWISE subcommand.
    patterns
        The variables whose combinations are the subpopulations of the goodness-of-fit tests.
    factors
        The variables listed after BY, whether they are in the model or not.
    saved_categories
        How many of the response's categories SAVE ESTPROB covers.
    """

    command_name = "NOMREG"

    contrasts: tuple[Contrast, ...]
    base: Value
    by_position: bool
    order: str
    stepping: Stepping
    patterns: tuple[str, ...]
    factors: tuple[str, ...]
    saved_categories: int


def contrasts_by_name(procedure: Procedure) -> dict[str, Contrast]:
    """Return the contrast coding of each categorical predictor, by the predictor's name.

    `procedure` is a parsed SPSS regression command. The result is empty for REGRESSION, which has
    no categorical predictors.
    """
    if isinstance(procedure, LogisticCommand | CoxCommand | NomregCommand):
        return {contrast.variable: contrast for contrast in procedure.contrasts}
    return {}


def missing_treatment(procedure: Procedure) -> str:
    """Return an SPSS regression's rule for missing values: LISTWISE, PAIRWISE or MEANSUBSTITUTION.

    `procedure` is the parsed command. Only REGRESSION has a choice. The other commands always
    delete listwise.
    """
    if isinstance(procedure, RegressionCommand):
        return procedure.missing
    return "LISTWISE"
