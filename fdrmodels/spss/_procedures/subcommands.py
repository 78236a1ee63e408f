"""The base of the regression commands' parsers, with the subcommands that they have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

from fdrmodels._errors import FDRModelsError
from fdrmodels.reporting.spss_tables.history import CaseOutput
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import fold
from fdrmodels.spss._procedures import case_output
from fdrmodels.spss._procedures.commands import (
    DEFAULT_LEVEL,
    CaseFilter,
    Criteria,
    Procedure,
    Saved,
    Term,
)
from fdrmodels.spss._syntax.lists import check_length, new_name
from fdrmodels.spss._syntax.tokens import RELATIONS, Tokens

MAX_OUTPUTS = 100  # dependent variables, or SAVE keywords, in one command
LARGEST_COUNT = 1e9  # of steps, iterations or effects
HIGHEST_LEVEL = 99.9999  # of a confidence interval, in percent
ESTPROB_CATEGORIES = 25  # those that NOMREG saves the chances of, unless it is told how many


class _Criterion(NamedTuple):
    """How to read one keyword of the CRITERIA subcommand.

    Attributes
    ----------
    field
        The field of `Criteria` that the keyword sets.
    default
        The value of the keyword with no number after it. NaN leaves the field at its own default.
    least, most
        The range in which the number must lie.
    replaces
        The field that the keyword switches off, as PIN does FIN.
    """

    field: str
    default: float
    least: float
    most: float
    replaces: str | None = None


_CRITERIA = {
    "PIN": _Criterion("p_enter", 0.05, 0, 1, replaces="f_enter"),
    "POUT": _Criterion("p_remove", 0.10, 0, 1, replaces="f_remove"),
    "FIN": _Criterion("f_enter", 3.84, 0, math.inf, replaces="p_enter"),
    "FOUT": _Criterion("f_remove", 2.71, 0, math.inf, replaces="p_remove"),
    "TOLERANCE": _Criterion("tolerance", 1e-4, 0, 1),
    "MAXSTEPS": _Criterion("max_steps", math.nan, 1, LARGEST_COUNT),
    "CIN": _Criterion("interval_level", DEFAULT_LEVEL, 1, HIGHEST_LEVEL),
    "ITERATE": _Criterion("iterations", 20, 1, LARGEST_COUNT),
    "BCON": _Criterion("bcon", math.nan, 0, math.inf),
    "LCON": _Criterion("lcon", math.nan, 0, math.inf),
    "EPS": _Criterion("eps", math.nan, 0, 0.05),
    "CUT": _Criterion("cut", 0.5, 0, 1),
}

# SAVE keywords that make several columns, with the `Saved.column` parts to check for name clashes.
_PARTS: dict[str, Sequence[int | str]] = {
    "DFBETA": (0, 1),
    "SDBETA": (0, 1),
    "PRESID": (0, 1),
    "MCIN": ("L", "U"),
    "ICIN": ("L", "U"),
    "ESTPROB": range(1, ESTPROB_CATEGORIES + 1),
}


class SaveRequest(NamedTuple):
    """A keyword of the SAVE subcommand, and the column name that the syntax gives it, if any."""

    keyword: str
    name: str | None = None


class SharedFields(TypedDict):
    """The fields of a `Procedure` that do not depend on its variables, as keyword arguments."""

    line: int
    criteria: Criteria
    include_missing: bool
    select: CaseFilter | None
    origin: bool
    statistics: frozenset[str]
    ci_level: float | None
    shown: CaseOutput


class Reader(ABC):
    """The parser of one regression command, which holds what its subcommands have said so far.

    A reader is used once. Each `read_...` method expects the cursor of `tokens` to stand just
    after a subcommand's keyword, and raises if the subcommand is malformed.

    Parameters
    ----------
    tokens
        The words and signs of the command.
    data
        The dataset in which the command's variables are looked up.
    note
        Takes each remark for the regression's summary, such as that a subcommand was skipped.
    """

    def __init__(self, tokens: Tokens, data: Dataset, note: Callable[[str], None]) -> None:
        self.tokens = tokens
        self.data = data
        self.note = note
        self.criteria: dict[str, Any] = {}  # the fields of `Criteria` that the command sets
        self.include_missing = False
        self.select: CaseFilter | None = None
        self.origin = False
        self.statistics: set[str] = set()
        self.ci_level: float | None = None
        self.save_requests: list[SaveRequest] = []
        self.shown = CaseOutput()
        self._taken_names: set[str] = set()  # those that a saved column cannot have, case-folded

    @abstractmethod
    def read(self) -> Sequence[Procedure]:
        """Parse a whole SPSS regression command, and return its model and options.

        There is one such description for each of the command's dependent variables.
        """

    def subcommands(self, keywords: Sequence[str], once: Sequence[str]) -> Iterator[str]:
        """Yield the full keyword of each subcommand of the SPSS regression being parsed.

        Each time, the reading position is placed just after the keyword, for the caller to read the
        rest. `keywords` are all that the command accepts. Those in `once` may not repeat, and are
        yielded first, in the order of `once`. The others keep their written order. Raises if the
        caller leaves part of a subcommand unread.
        """
        tokens = self.tokens
        located = self._locate_subcommands(keywords, once)
        rank = {keyword: place for place, keyword in enumerate(once)}
        located.sort(key=lambda subcommand: rank.get(subcommand[0], len(once)))
        for keyword, position in located:
            tokens.position = position
            yield keyword
            if tokens.more:
                raise tokens.expected("'/' or the end of the command")

    def _locate_subcommands(
        self, keywords: Sequence[str], once: Sequence[str]
    ) -> list[tuple[str, int]]:
        """Return a (keyword, position) pair for each subcommand of an SPSS regression, in order.

        The keyword is spelt in full. The position is the index, among the command's words and
        signs, at which the subcommand's arguments start. Raises at a keyword that is not among
        `keywords`, or that is in `once` and repeats.
        """
        tokens = self.tokens
        located: list[tuple[str, int]] = []
        for start in tokens.subcommands():
            tokens.position = start
            if start == 0 and self.starts_with_variable():
                keyword = "VARIABLES"
            else:
                keyword = tokens.keyword(keywords)
            tokens.take("=")
            if keyword in once and any(keyword == earlier for earlier, _ in located):
                raise tokens.error(f"{keyword} is given twice. Write a separate command for each.")
            located.append((keyword, tokens.position))
        return located

    def starts_with_variable(self) -> bool:
        """Say whether an SPSS regression opens with a variable, omitting the keyword VARIABLES.

        It is False here, and the parsers of commands that allow the omission override it.
        """
        return False

    def read_next_terms(self) -> list[Term]:
        """Read the next item of an SPSS list of predictors, and return the terms that it means.

        Each term is a tuple of variable names. An item is a name, a range ``a TO c``, or an
        interaction written ``a BY b`` or ``a*b``. Only the last term returned can be an
        interaction: ``a TO c BY d`` gives a, b and c*d.
        """
        *leading, last = [variable.name for variable in self.data.run(self.tokens)]
        product = [last]
        while self.tokens.take("BY", "*"):
            product.append(self.data.one(self.tokens).name)
        main_effects: list[Term] = [(name,) for name in leading]
        return [*main_effects, tuple(product)]

    def read_criteria(self, keywords: Sequence[str]) -> bool:
        """Read an SPSS regression's CRITERIA subcommand, and store its values in this parser.

        `keywords`, such as PIN, are those that it accepts, besides DEFAULTS. Returns whether it
        changed a value that an earlier CRITERIA of the same command gave.
        """
        earlier = dict(self.criteria)
        for keyword in self.tokens.keywords((*keywords, "DEFAULTS")):
            if keyword == "DEFAULTS":
                self.criteria.clear()
            else:
                self.read_criterion(keyword)
        return any(self.criteria.get(field) != value for field, value in earlier.items())

    def read_criterion(self, keyword: str) -> None:
        """Read and store the number after `keyword`, such as PIN, in an SPSS CRITERIA.

        With no number, the keyword's default applies. A p threshold switches off the matching F
        threshold, and the reverse.
        """
        criterion = _CRITERIA[keyword]
        value = self.tokens.argument(criterion.default, criterion.least, criterion.most)
        if math.isnan(value):
            self.criteria.pop(criterion.field, None)
            return
        if keyword in ("MAXSTEPS", "ITERATE"):
            value = int(value)
        self.criteria[criterion.field] = value
        if criterion.replaces:
            self.criteria[criterion.replaces] = None

    def read_select(self) -> None:
        """Read an SPSS regression's SELECT subcommand, and store its condition in this parser.

        The condition, such as ``sex EQ 1``, picks the cases to fit. ALL sets none.
        """
        tokens = self.tokens
        if tokens.take("ALL"):
            return
        if tokens.take("("):
            tokens.need("ALL")
            tokens.need(")")
            return
        variable = self.data.one(tokens)
        if tokens.peek().key not in RELATIONS:
            raise tokens.expected("one of EQ, NE, LT, LE, GT, GE")
        relation = RELATIONS[tokens.next().key]
        self.select = CaseFilter(variable.name, relation, tokens.value(variable.text))

    def read_user_missing(self) -> None:
        """Read SPSS's MISSING=INCLUDE or EXCLUDE; store whether user-missing codes are valid."""
        self.include_missing = self.tokens.keyword(("EXCLUDE", "INCLUDE")) == "INCLUDE"

    def read_statistics(self, keywords: Sequence[str]) -> None:
        """Read an SPSS regression's STATISTICS or PRINT, and store in this parser what it asks for.

        `keywords` are those that the subcommand accepts. CI and ALL also set the level of the
        coefficients' intervals.
        """
        for keyword in self.tokens.keywords(keywords):
            self.statistics.add(keyword)
            if keyword == "CI":
                self.ci_level = self.tokens.argument(DEFAULT_LEVEL, 1, HIGHEST_LEVEL)
            elif keyword == "ITER":
                self.tokens.argument(1, 0, math.inf)  # only checked, as no iterations are printed
            elif keyword == "ALL":
                self.ci_level = self.ci_level or DEFAULT_LEVEL

    def read_save(self, keywords: Sequence[str]) -> None:
        """Read an SPSS regression's SAVE subcommand, and store its requests in this parser.

        `keywords`, such as PRED, are those that it accepts, each with an optional column name in
        parentheses. A keyword that is repeated with no name counts once.
        """
        tokens = self.tokens
        for keyword in tokens.keywords(keywords):
            name = None
            if tokens.take("("):
                name = self.read_saved_name(keyword)
                tokens.need(")")
            request = SaveRequest(keyword, name)
            if name or request not in self.save_requests:
                self.save_requests.append(request)
            check_length(tokens, len(self.save_requests), MAX_OUTPUTS)

    def read_saved_name(self, keyword: str) -> str | None:
        """Read and return the column name in parentheses after `keyword` in an SPSS SAVE.

        The name is the p of ``PRED(p)``. NOMREG's parser overrides this, and returns None where the
        parentheses hold no name.
        """
        return new_name(self.tokens)

    def name_saved_columns(self, stems: Mapping[str, str]) -> tuple[Saved, ...]:
        """Return each keyword of an SPSS regression's SAVE with the name that its columns get.

        That is the name which the syntax gives, or else one made from `stems`, each keyword's
        default prefix: "PRE" for PRED gives PRE_1, or PRE_2 if that is taken. The names are
        reserved, so a call for a second dependent variable gives new ones. Raises if a name that
        the syntax gives is taken.
        """
        self._taken_names |= {fold(variable.name) for variable in self.data.variables}
        named = []
        for request in self.save_requests:
            saved = self._with_free_name(request, stems[request.keyword])
            self._taken_names |= _column_names(saved)
            named.append(saved)
        return tuple(named)

    def _with_free_name(self, request: SaveRequest, stem: str) -> Saved:
        """Return one keyword of an SPSS SAVE subcommand, with an unused name for its columns.

        `request` holds the keyword and any name that the syntax gives it. With none, the name is
        `stem` and the first free number, as in PRE_1 or PRE_2. Raises if the given name is taken.
        """
        keyword, name = request
        if name:
            saved = Saved(keyword, name)
            if _column_names(saved) & self._taken_names:
                raise self.tokens.command.error(f"SAVE cannot reuse {name!r}. Choose a new name.")
            return saved
        number = 1
        while _column_names(Saved(keyword, stem, f"_{number}")) & self._taken_names:
            number += 1
        return Saved(keyword, stem, f"_{number}")

    def skip_subcommand(self, keyword: str) -> None:
        """Move past an SPSS subcommand that only prints, plots or writes a file.

        A note in the regression's summary says that `keyword`, the subcommand's name, was skipped.
        """
        self.tokens.skip()
        reason = "files are never written" if keyword == "OUTFILE" else "it only prints or plots"
        self.note(f"/{keyword} was skipped: {reason}.")

    def read_case_output(self, subcommand: str) -> None:
        """Read an SPSS subcommand that asks for lists or plots of cases, and store the request.

        `subcommand` is RESIDUALS, CASEWISE, SCATTERPLOT, PARTIALPLOT, ID or "LOGISTIC CASEWISE". A
        mistake in it does not stop the regression: only that output is skipped, with a note in the
        summary.
        """
        try:
            self.shown = case_output.READERS[subcommand](self.tokens, self.data, self.shown)
        except FDRModelsError as error:
            self.tokens.skip()
            keyword = subcommand.split()[-1]
            self.note(f"/{keyword} was skipped. {error}")

    def shared_fields(self) -> SharedFields:
        """Return, as a dict, the options read so far that every kind of SPSS regression has.

        They are the command's line, CRITERIA, treatment of user-missing codes, SELECT, ORIGIN,
        statistics to print, confidence level, and lists and plots of cases.
        """
        return SharedFields(
            line=self.tokens.command.line,
            criteria=Criteria(**self.criteria),
            include_missing=self.include_missing,
            select=self.select,
            origin=self.origin,
            statistics=frozenset(self.statistics),
            ci_level=self.ci_level,
            shown=self.shown,
        )


def _column_names(saved: Saved) -> set[str]:
    """Return the lower-case column names that one keyword of an SPSS regression's SAVE needs free.

    `saved` is the keyword with its proposed name. Most need one name. An interval needs those of
    both limits, and DFBETA, ESTPROB and the like those of their first numbered columns.
    """
    parts = _PARTS.get(saved.keyword, [""])
    return {fold(saved.column(part)) for part in parts}
