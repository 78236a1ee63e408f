"""Parse REGRESSION."""

from __future__ import annotations

from collections.abc import Callable

from fdrmodels._errors import listing
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._procedures.commands import Block, RegressionCommand
from fdrmodels.spss._procedures.subcommands import MAX_OUTPUTS, Reader, SaveRequest
from fdrmodels.spss._syntax.lists import check_length, need_numbers
from fdrmodels.spss._syntax.tokens import Tokens

_METHODS = ("ENTER", "STEPWISE", "FORWARD", "BACKWARD", "REMOVE", "TEST")
_CASE_OUTPUT = ("RESIDUALS", "CASEWISE", "SCATTERPLOT", "PARTIALPLOT")
_ONCE = ("VARIABLES", "DEPENDENT", "REGWGT", "SELECT")
_SUBCOMMANDS = (
    *_ONCE, "METHOD", *_METHODS, "CRITERIA", "STATISTICS", "MISSING", "ORIGIN", "NOORIGIN",
    "SAVE", "DESCRIPTIVES", *_CASE_OUTPUT, "OUTFILE", "TEMPLATE", "WIDTH", "MATRIX",
)  # fmt: skip
_CRITERIA = ("PIN", "POUT", "FIN", "FOUT", "TOLERANCE", "MAXSTEPS", "CIN")

_DEFAULT_STATISTICS = ("R", "ANOVA", "COEFF", "OUTS")
_ALL_STATISTICS = (
    *_DEFAULT_STATISTICS, "ZPP", "CHANGE", "CI", "BCOV", "SES", "XTX", "COLLIN", "TOLERANCE",
    "SELECTION",
)  # fmt: skip
_LONG_SPELLINGS = {"COEFFICIENTS": "COEFF", "COLLINEARITY": "COLLIN"}
_STATISTICS_KEYWORDS = (
    *_ALL_STATISTICS, "DEFAULTS", "ALL", "F", "HISTORY", "LINE", "END", *_LONG_SPELLINGS,
)  # fmt: skip

_DEFAULT_DESCRIPTIVES = ("MEAN", "STDDEV", "CORR")
_ALL_DESCRIPTIVES = (*_DEFAULT_DESCRIPTIVES, "VARIANCE", "COV", "SIG", "BADCORR", "XPROD", "N")

# Each SAVE keyword's default column name, as PRE in PRE_1.
_STEMS = {
    "PRED": "PRE", "RESID": "RES", "ZPRED": "ZPR", "ZRESID": "ZRE", "SRESID": "SRE",
    "DRESID": "DRE", "SDRESID": "SDR", "ADJPRED": "ADJ", "SEPRED": "SEP", "COOK": "COO",
    "LEVER": "LEV", "MAHAL": "MAH", "DFBETA": "DFB", "SDBETA": "SDB", "DFFIT": "DFF",
    "SDFIT": "SDF", "COVRATIO": "COV", "MCIN": "MCI", "ICIN": "ICI",
}  # fmt: skip
_FITS = ("DFFIT", "SDFIT", "DFBETA", "SDBETA", "COVRATIO")  # what SAVE FITS stands for


class LinearReader(Reader):
    """The parser of one REGRESSION command."""

    def __init__(self, tokens: Tokens, data: Dataset, note: Callable[[str], None]) -> None:
        super().__init__(tokens, data, note)
        self.listed: list[DataVariable] | None = None  # on the VARIABLES subcommand
        self.dependents: list[DataVariable] = []
        self.predictors: list[DataVariable] = []  # of all the blocks
        self.blocks: list[Block] = []
        self.descriptives: set[str] = set()
        self.missing = "LISTWISE"
        self.regwgt: str | None = None
        self.wants_residuals = False

    def read(self) -> list[RegressionCommand]:
        """Parse SPSS's REGRESSION, and return its model and options for each dependent variable.

        The entries differ only in that variable and in the names of their saved columns. Raises if
        DEPENDENT or METHOD is missing, or a subcommand is malformed.
        """
        for keyword in self.subcommands(_SUBCOMMANDS, _ONCE):
            self._read_subcommand(keyword)
        command = self.tokens.command
        if not self.dependents:
            raise command.error("DEPENDENT is missing. Add /DEPENDENT and a variable.")
        if not self.blocks:
            raise command.error("METHOD is missing. Add /METHOD=ENTER and the predictors.")
        self._expand_statistics()
        self._expand_fits()
        listwise = self.listed or [*self.dependents, *self.predictors]
        names = tuple(dict.fromkeys(variable.name for variable in listwise))
        return [
            RegressionCommand(
                **self.shared_fields(),
                dependent=dependent.name,
                blocks=tuple(self.blocks),
                variables=names,
                save=self.name_saved_columns(_STEMS),
                missing=self.missing,
                regwgt=self.regwgt,
                descriptives=frozenset(self.descriptives),
                residuals=self.wants_residuals,
                durbin=self.shown.durbin,
            )
            for dependent in self.dependents
        ]

    def _read_subcommand(self, keyword: str) -> None:
        """Read the subcommand of SPSS's REGRESSION that `keyword` opens, and store what it says."""
        tokens = self.tokens
        if keyword == "VARIABLES":
            self._read_variables()
        elif keyword == "DEPENDENT":
            self.dependents = self._read_numeric_list()
            check_length(tokens, len(self.dependents), MAX_OUTPUTS)
        elif keyword == "METHOD":
            self._read_block(tokens.keyword(_METHODS))
        elif keyword in _METHODS:
            self._read_block(keyword)
        elif keyword == "REGWGT":
            self.regwgt = self.data.one(tokens, numeric=True).name
        elif keyword == "SELECT":
            self.read_select()
        elif keyword == "CRITERIA":
            overrides_earlier = self.read_criteria(_CRITERIA)
            if overrides_earlier:
                self.note("CRITERIA is given more than once; the last applies to every block.")
        elif keyword == "MISSING":
            self._read_missing()
        elif keyword in ("ORIGIN", "NOORIGIN"):
            self.origin = keyword == "ORIGIN"
        elif keyword == "MATRIX":
            raise tokens.error("MATRIX is not supported. Run the regression on the cases.")
        else:
            self._read_output_subcommand(keyword)

    def _read_output_subcommand(self, keyword: str) -> None:
        """Read and store a subcommand of SPSS's REGRESSION that asks for output, such as SAVE.

        `keyword` is its name. One whose output is never produced, such as OUTFILE, is skipped with
        a note in the summary.
        """
        if keyword == "STATISTICS":
            self.read_statistics(_STATISTICS_KEYWORDS)
        elif keyword == "DESCRIPTIVES":
            self._read_descriptives()
        elif keyword == "SAVE":
            self.read_save((*_STEMS, "FITS"))
            self.wants_residuals = True
        elif keyword in _CASE_OUTPUT:
            self.read_case_output(keyword)
            self.wants_residuals = True
        else:
            self.skip_subcommand(keyword)

    def _read_variables(self) -> None:
        """Read and store the list in the VARIABLES subcommand of SPSS's REGRESSION.

        ``(COLLECT)`` stores no list, so the variables are those that other subcommands name.
        """
        tokens = self.tokens
        if tokens.take("("):
            tokens.keyword(("COLLECT",))
            tokens.need(")")
        else:
            self.listed = self.data.several(tokens)
            need_numbers(tokens, self.listed)

    def _read_numeric_list(self) -> list[DataVariable]:
        """Read the next list of numeric variables in SPSS's REGRESSION, and return them.

        If the command has a VARIABLES subcommand, each must be listed there, and TO and ALL follow
        the order of that list.
        """
        variables = self.data.several(self.tokens, self.listed)
        need_numbers(self.tokens, variables)
        allowed = set(self.listed or variables)
        unlisted = [variable.name for variable in variables if variable not in allowed]
        if unlisted:
            raise self.tokens.error(f"VARIABLES does not list {listing(unlisted)}. Add it there.")
        return variables

    def _read_block(self, method: str) -> None:
        """Read the predictors after `method`, such as STEPWISE, in SPSS's REGRESSION.

        They are stored in this parser as the next METHOD block. With no list, any method but REMOVE
        takes those of the VARIABLES subcommand. A dependent variable is never a predictor.
        """
        tokens = self.tokens
        if method == "TEST":
            raise tokens.error("METHOD=TEST is not supported. Use ENTER blocks and CHANGE.")
        tokens.take("=")
        if self.listed and method != "REMOVE" and not tokens.more:
            named = self.listed
        else:
            named = self._read_numeric_list()
            left_out = [variable.name for variable in self.dependents if variable in named]
            if left_out:
                self.note(
                    f"{listing(left_out)} is dependent, so it was left out of the predictors."
                )
        predictors = [variable for variable in named if variable not in self.dependents]
        if not predictors:
            raise tokens.error(f"{method} has no predictors. Name at least one.")
        self.blocks.append(Block(method, tuple((variable.name,) for variable in predictors)))
        self.predictors += predictors

    def _read_missing(self) -> None:
        """Read and store the MISSING subcommand of SPSS's REGRESSION, such as PAIRWISE."""
        keywords = ("LISTWISE", "PAIRWISE", "MEANSUBSTITUTION", "INCLUDE")
        for keyword in self.tokens.keywords(keywords):
            if keyword == "INCLUDE":
                self.include_missing = True
            else:
                self.missing = keyword

    def _read_descriptives(self) -> None:
        """Read the DESCRIPTIVES of SPSS's REGRESSION, and store its keywords, with ALL spelt out.

        DEFAULTS, or no keyword, asks for the means, standard deviations and correlations.
        """
        asked = set(self.tokens.keywords((*_ALL_DESCRIPTIVES, "DEFAULTS", "ALL", "NONE")))
        if not asked or "DEFAULTS" in asked:
            asked.update(_DEFAULT_DESCRIPTIVES)
        if "ALL" in asked:
            asked.update(_ALL_DESCRIPTIVES)
        self.descriptives |= asked.intersection(_ALL_DESCRIPTIVES)

    def _expand_statistics(self) -> None:
        """Standardise, in place, the STATISTICS keywords read from SPSS's REGRESSION.

        DEFAULTS and ALL are replaced by the keywords that they stand for, and a long spelling such
        as COEFFICIENTS by the short one. A command that asks for no statistics gets the defaults.
        """
        for long_spelling, keyword in _LONG_SPELLINGS.items():
            if long_spelling in self.statistics:
                self.statistics.add(keyword)
        if not self.statistics or "DEFAULTS" in self.statistics:
            self.statistics.update(_DEFAULT_STATISTICS)
        if "ALL" in self.statistics:
            self.statistics.update(_ALL_STATISTICS)
        self.statistics -= {"DEFAULTS", "ALL", *_LONG_SPELLINGS}

    def _expand_fits(self) -> None:
        """Replace FITS, among the SAVE keywords read from SPSS's REGRESSION, by the five it means.

        They are the measures of influence DFFIT, SDFIT, DFBETA, SDBETA and COVRATIO.
        """
        if any(request.keyword == "FITS" for request in self.save_requests):
            others = [request for request in self.save_requests if request.keyword != "FITS"]
            fits = [SaveRequest(keyword) for keyword in _FITS]
            self.save_requests = list(dict.fromkeys([*others, *fits]))
