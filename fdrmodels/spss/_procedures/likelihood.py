"""Parse LOGISTIC REGRESSION and COXREG, which share their blocks, terms and contrasts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar

from fdrmodels._errors import listing
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._procedures.commands import (
    Block,
    Contrast,
    CoxCommand,
    LogisticCommand,
    Saved,
    Term,
    names_in,
)
from fdrmodels.spss._procedures.subcommands import Reader, SharedFields
from fdrmodels.spss._syntax.lists import check_length
from fdrmodels.spss._syntax.names import abbreviates
from fdrmodels.spss._syntax.tokens import Tokens

_METHODS = ("ENTER", "FSTEP", "BSTEP")
_COMMON_SUBCOMMANDS = (
    "VARIABLES", "METHOD", *_METHODS, "CATEGORICAL", "CONTRAST", "CRITERIA", "PRINT", "MISSING",
    "SAVE", "OUTFILE", "EXTERNAL",
)  # fmt: skip
_LOGISTIC_SUBCOMMANDS = (
    *_COMMON_SUBCOMMANDS, "SELECT", "ORIGIN", "NOORIGIN", "NOCONST", "ID", "CLASSPLOT", "CASEWISE",
)  # fmt: skip
_COX_SUBCOMMANDS = (*_COMMON_SUBCOMMANDS, "STATUS", "STRATA", "PLOT", "PATTERN")
_WITH_REFERENCE = ("INDICATOR", "DEVIATION", "SIMPLE")  # the contrasts that single out a category
_CONTRASTS = (*_WITH_REFERENCE, "DIFFERENCE", "HELMERT", "REPEATED", "POLYNOMIAL", "SPECIAL")
_CRITERIA = ("PIN", "POUT", "ITERATE", "BCON", "LCON", "EPS", "CUT")
_PRINT = ("DEFAULT", "SUMMARY", "CORR", "ITER", "CI", "ALL")
_LOGISTIC_STEMS = {
    "PRED": "PRE", "PGROUP": "PGR", "RESID": "RES", "DEV": "DEV", "LRESID": "LRE",
    "SRESID": "SRE", "ZRESID": "ZRE", "LEVER": "LEV", "COOK": "COO", "DFBETA": "DFB",
}  # fmt: skip
_COX_STEMS = {
    "SURVIVAL": "SUR", "SE": "SE", "HAZARD": "HAZ", "LML": "LML", "DFBETA": "DFB",
    "PRESID": "PR", "RESID": "RES", "XBETA": "XBE",
}  # fmt: skip


class _CommonFields(SharedFields):
    """The fields that a `LogisticCommand` and a `CoxCommand` both have, as keyword arguments."""

    dependent: str
    blocks: tuple[Block, ...]
    variables: tuple[str, ...]
    contrasts: tuple[Contrast, ...]
    save: tuple[Saved, ...]


class _LikelihoodReader(Reader):
    """The parser of the subcommands that LOGISTIC REGRESSION and COXREG share.

    Attributes
    ----------
    stems
        The command's SAVE keywords, each with its default column name, as PRE in PRE_1.
    print_keywords
        The keywords of the command's PRINT subcommand.
    """

    stems: ClassVar[dict[str, str]]
    print_keywords: ClassVar[tuple[str, ...]]

    def __init__(self, tokens: Tokens, data: Dataset, note: Callable[[str], None]) -> None:
        super().__init__(tokens, data, note)
        self.dependent: DataVariable | None = None
        self.listed: list[Term] = []  # after WITH
        self.blocks: list[Block] = []
        self.categorical: set[str] = set()
        self.contrasts: dict[str, Contrast] = {}

    def starts_with_variable(self) -> bool:
        """Say whether SPSS's LOGISTIC REGRESSION or COXREG opens with a variable, not a keyword.

        That is the dependent variable, with VARIABLES= left out. A word that stands alone or before
        WITH is a variable, even one named like VARIABLES.
        """
        first = self.tokens.peek().key
        second = self.tokens.peek(1).key
        if second in ("WITH", "/", ""):
            return True
        return not abbreviates(first, "VARIABLES") and second != "="

    def read_common_subcommand(self, keyword: str) -> None:
        """Read and store a subcommand that SPSS's LOGISTIC REGRESSION and COXREG both have.

        `keyword` is its name, such as METHOD or CONTRAST. Any other is taken to be one that only
        prints, and is skipped with a note in the summary.
        """
        tokens = self.tokens
        if keyword == "VARIABLES":
            self.dependent = self.data.one(tokens, numeric=tokens.command.name == "COXREG")
            if tokens.take("WITH"):
                self.listed = self._read_terms()
        elif keyword == "METHOD":
            self._read_block(tokens.keyword(_METHODS))
        elif keyword in _METHODS:
            self._read_block(keyword)
        elif keyword == "CATEGORICAL":
            self.categorical.update(variable.name for variable in self.data.several(tokens))
        elif keyword == "CONTRAST":
            self._read_contrast()
        elif keyword == "CRITERIA":
            overrides_earlier = self.read_criteria(_CRITERIA)
            if overrides_earlier:
                raise tokens.error("CRITERIA that differ by block are not supported. Give one.")
        elif keyword == "PRINT":
            self.read_statistics(self.print_keywords)
        elif keyword == "MISSING":
            self.read_user_missing()
        elif keyword == "SAVE":
            self.read_save(tuple(self.stems))
        elif keyword != "EXTERNAL":  # which only saves memory
            self.skip_subcommand(keyword)

    def _read_terms(self) -> list[Term]:
        """Read the predictors in a subcommand of SPSS's LOGISTIC REGRESSION or COXREG.

        Returns each term once, as a tuple of variable names. An interaction is written ``a BY b``
        or ``a*b``, and may not repeat a name. ALL stands for the terms listed after WITH, if there
        are any.
        """
        tokens = self.tokens
        terms: list[Term] = []
        while tokens.more:
            if self.listed and tokens.take("ALL"):
                terms += self.listed
            else:
                terms += self.read_next_terms()
                product = terms[-1]
                if len(set(product)) < len(product):
                    raise tokens.error(
                        f"{'*'.join(product)} repeats a name. COMPUTE the power first."
                    )
            tokens.take(",")
            check_length(tokens, len(terms))
        first_spellings: dict[frozenset[str], Term] = {}
        for term in terms:
            first_spellings.setdefault(frozenset(term), term)
        return list(first_spellings.values())

    def _read_block(self, method: str) -> None:
        """Read what follows `method` in SPSS's LOGISTIC REGRESSION or COXREG; store it as a block.

        `method` is ENTER, FSTEP or BSTEP, and the METHOD block holds its terms and any test for
        removal. A block that lists no terms takes those listed after WITH.
        """
        test = None
        if method != "ENTER":
            test = self._read_removal_test()
        self.tokens.take("=")
        terms = self._read_terms() or self.listed
        if not terms:
            raise self.tokens.error(f"{method} has no predictors. Name at least one.")
        self.blocks.append(Block(method, tuple(terms), test))

    def _read_removal_test(self) -> str:
        """Read the test for removal after SPSS's FSTEP or BSTEP, and return LR, WALD or COND.

        It stands in parentheses. With none it is COND, the conditional statistic.
        """
        if not self.tokens.take("("):
            return "COND"
        test = self.tokens.keyword(("LR", "WALD", "CONDITIONAL"))
        self.tokens.need(")")
        if test == "CONDITIONAL":
            return "COND"
        return test

    def _read_contrast(self) -> None:
        """Read and store an SPSS CONTRAST subcommand, such as ``(race)=Indicator(1)``."""
        tokens = self.tokens
        tokens.need("(")
        name = self.data.one(tokens).name
        tokens.need(")")
        tokens.take("=")
        kind = tokens.keyword(_CONTRASTS) if tokens.more else "INDICATOR"
        reference = None
        numbers = []
        if kind in _WITH_REFERENCE and tokens.take("("):
            reference = self._read_reference()
            tokens.need(")")
        elif kind in ("POLYNOMIAL", "SPECIAL") and tokens.take("("):
            while not tokens.take(")"):
                numbers.append(tokens.number())
                tokens.take(",")
        if kind == "SPECIAL" and not numbers:
            raise tokens.expected("the contrast matrix in parentheses")
        self.contrasts[name] = Contrast(name, kind, reference, tuple(numbers))

    def _read_reference(self) -> int | None:
        """Read the reference category of an SPSS CONTRAST, such as the 1 of ``Indicator(1)``.

        Returns its position among the sorted categories, from 1, or None for LAST.
        """
        end = self.tokens.maybe("FIRST", "LAST")
        if end == "FIRST":
            return 1
        if end == "LAST":
            return None
        position = self.tokens.number()
        if position < 1 or position % 1:
            raise self.tokens.error("give the reference category's position: 1, 2 and so on.")
        return int(position)

    def common_fields(self, also_listwise: Sequence[str] = ()) -> _CommonFields:
        """Return, as a dict, the parsed parts that SPSS's LOGISTIC REGRESSION and COXREG share.

        They are the dependent variable, the METHOD blocks, the variables for listwise deletion, the
        contrasts, the columns to save, and options such as CRITERIA and PRINT. `also_listwise`
        names further variables that count for listwise deletion, such as a Cox model's status.
        Raises if the dependent variable is missing or is also a predictor.
        """
        command = self.tokens.command
        if self.dependent is None:
            raise command.error(
                "the dependent variable is missing. Name it straight after the command."
            )
        dependent = self.dependent.name
        blocks = self.blocks or [self._default_block()]
        predictors = names_in(block.names for block in blocks)
        if dependent in predictors:
            raise command.error(f"{dependent!r} is also a predictor. Take it out of the list.")
        contrasts = self._contrasts_of(predictors)
        listwise = [dependent, *also_listwise, *names_in(self.listed), *predictors]
        return _CommonFields(
            **self.shared_fields(),
            dependent=dependent,
            blocks=tuple(blocks),
            variables=tuple(dict.fromkeys(listwise)),
            contrasts=contrasts,
            save=self.name_saved_columns(self.stems),
        )

    def _default_block(self) -> Block:
        """Return the METHOD block for an SPSS command that gives none: ENTER the terms after WITH.

        Raises if there are no such terms in LOGISTIC REGRESSION. In COXREG a model may have no
        predictors.
        """
        command = self.tokens.command
        if not self.listed and command.name != "COXREG":
            raise command.error("there are no predictors. Name them after WITH or on /METHOD.")
        return Block("ENTER", tuple(self.listed))

    def _contrasts_of(self, predictors: Sequence[str]) -> tuple[Contrast, ...]:
        """Return the contrast coding of each categorical variable among the named `predictors`.

        In SPSS's LOGISTIC REGRESSION and COXREG, a predictor is categorical if it is a string, or
        is named by CATEGORICAL or CONTRAST. One with no CONTRAST gets indicator coding against its
        last category, and a note in the summary says so.
        """
        strings = {variable.name for variable in self.data.variables if variable.text}
        categorical = self.categorical | strings | set(self.contrasts)
        names = [name for name in predictors if name in categorical]
        by_default = [name for name in names if name not in self.contrasts]
        if by_default:
            self.note(
                f"{listing(by_default)}: indicator coding against the last category. SPSS versions "
                "differ in this default; /CONTRAST sets it."
            )
        return tuple(self.contrasts.get(name, Contrast(name)) for name in names)


class LogisticReader(_LikelihoodReader):
    """The parser of one LOGISTIC REGRESSION command."""

    stems = _LOGISTIC_STEMS
    print_keywords = (*_PRINT, "GOODFIT")

    def read(self) -> list[LogisticCommand]:
        """Parse SPSS's LOGISTIC REGRESSION, and return its model and options, in a list of one."""
        for keyword in self.subcommands(_LOGISTIC_SUBCOMMANDS, once=("VARIABLES", "SELECT")):
            if keyword == "SELECT":
                self.read_select()
            elif keyword in ("ORIGIN", "NOORIGIN", "NOCONST"):
                self.origin = keyword != "NOORIGIN"
            elif keyword == "CASEWISE":
                self.read_case_output("LOGISTIC CASEWISE")
            elif keyword == "ID":
                self.read_case_output("ID")
            else:
                self.read_common_subcommand(keyword)
        return [LogisticCommand(**self.common_fields())]


class CoxReader(_LikelihoodReader):
    """The parser of one COXREG command."""

    stems = _COX_STEMS
    print_keywords = (*_PRINT, "BASELINE")

    def read(self) -> list[CoxCommand]:
        """Parse SPSS's COXREG command, and return its model and options, in a list of one.

        Raises if no STATUS subcommand names the codes of an event.
        """
        tokens = self.tokens
        status = None
        events = None
        strata = None
        for keyword in self.subcommands(_COX_SUBCOMMANDS, once=("VARIABLES", "STATUS", "STRATA")):
            if keyword == "STATUS":
                status = self.data.one(tokens)
                tokens.maybe("EVENT")
                events = tokens.ranges(status.text)
            elif keyword == "STRATA":
                strata = self.data.one(tokens).name
            else:
                self.read_common_subcommand(keyword)
        if not (status and events):
            raise tokens.command.error("name the event's codes, as in /STATUS=died(1).")
        also_listwise = [status.name]
        if strata:
            also_listwise.append(strata)
        fields = self.common_fields(also_listwise)
        return [CoxCommand(**fields, status=status.name, events=events, strata=strata)]
