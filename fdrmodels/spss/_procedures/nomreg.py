"""Parse NOMREG, as IBM's Command Syntax Reference describes it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypedDict

from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._procedures.commands import (
    DEFAULT_LEVEL,
    Block,
    Contrast,
    NomregCommand,
    Stepping,
    Term,
    names_in,
    unordered,
)
from fdrmodels.spss._procedures.subcommands import (
    ESTPROB_CATEGORIES,
    HIGHEST_LEVEL,
    LARGEST_COUNT,
    Reader,
)
from fdrmodels.spss._syntax.lists import check_length
from fdrmodels.spss._syntax.tokens import Tokens, Value

_SKIPPED = ("TEST", "OUTFILE")
_STEPWISE = ("PIN", "POUT", "MINEFFECT", "MAXEFFECT", "RULE", "ENTRYMETHOD", "REMOVALMETHOD")
_CONVERGENCE = ("MXITER", "MXSTEP", "CHKSEP", "LCONVERGE", "PCONVERGE", "SINGULAR")

# The keywords of PRINT: the default tables, all that are produced, and those that are not.
_DEFAULT_TABLES = ("CPS", "PARAMETER", "SUMMARY", "LRT", "STEP", "MFI")
_SHOWN = (*_DEFAULT_TABLES, "FIT", "CLASSTABLE", "IC", "KERNEL", "NONE")
NOT_SHOWN = ("ASSOCIATION", "CELLPROB", "CORB", "COVB", "HISTORY")

# Each SAVE keyword's default column name, as PRE in PRE_1.
_STEMS = {"ESTPROB": "EST", "PREDCAT": "PRE", "PCPROB": "PCP", "ACPROB": "ACP"}
_MOST_FACTORS = 8  # in a full factorial model


class _ResponseFields(TypedDict, total=False):
    """The fields of a `NomregCommand` that describe its response, as keyword arguments."""

    dependent: str
    base: Value
    by_position: bool
    order: str


class NomregReader(Reader):
    """The parser of one NOMREG command.

    NOMREG calls the terms of its model effects. They are made of the factors, which are listed
    after BY, and the covariates, which are listed after WITH.
    """

    def __init__(self, tokens: Tokens, data: Dataset, note: Callable[[str], None]) -> None:
        super().__init__(tokens, data, note)
        self.response = _ResponseFields(base="LAST", by_position=True, order="ASCENDING")
        self.factors: list[str] = []
        self.covariates: list[str] = []
        self.forced: list[Term] = []  # the effects that enter with no test
        self.selecting_block: Block | None = None
        self.stepping = Stepping()
        self.subpopulations: list[str] = []
        self.saved_categories = ESTPROB_CATEGORIES

    def starts_with_variable(self) -> bool:
        """Return True, since SPSS's NOMREG opens with its dependent variable and no keyword."""
        return True

    def read(self) -> list[NomregCommand]:
        """Parse SPSS's NOMREG command, and return its model and options, in a list of one."""
        readers = {
            "VARIABLES": self._read_variables,
            "MODEL": self._read_model,
            "FULLFACTORIAL": self._use_full_factorial,
            "STEPWISE": self._read_stepwise,
            "CRITERIA": self._read_criteria,
            "INTERCEPT": self._read_intercept,
            "MISSING": self.read_user_missing,
            "PRINT": self._read_print,
            "SAVE": lambda: self.read_save(tuple(_STEMS)),
            "SUBPOP": self._read_subpopulations,
            "SCALE": self._read_scale,
        }
        for keyword in self.subcommands((*readers, *_SKIPPED), once=("VARIABLES",)):
            if keyword in readers:
                readers[keyword]()
            else:
                self.skip_subcommand(keyword)
        return [self._procedure()]

    def _procedure(self) -> NomregCommand:
        """Return the model and options of an SPSS NOMREG whose subcommands have all been read.

        What they omit gets its default. Raises if there is no response, or if a variable is listed
        twice among the response, the factors and the covariates.
        """
        if "dependent" not in self.response:
            raise self.tokens.command.error(
                "the dependent variable is missing. Name it first, as in NOMREG y WITH x."
            )
        dependent = self.response["dependent"]
        listed = [*self.covariates, *self.factors]
        if dependent in listed or len(set(listed)) < len(listed):
            raise self.tokens.command.error("a variable is listed twice. Take one out.")
        blocks = self._blocks(listed)
        in_model = set(names_in(block.names for block in blocks))
        asks_for_tables = self.statistics - {"KERNEL", "IC"}
        if not asks_for_tables:
            self.statistics.update(_DEFAULT_TABLES)
        self.ci_level = self.criteria.get("interval_level", DEFAULT_LEVEL)
        return NomregCommand(
            **self.shared_fields(),
            **self.response,
            blocks=blocks,
            variables=tuple(dict.fromkeys([dependent, *listed, *self.subpopulations])),
            contrasts=tuple(Contrast(name) for name in self.factors if name in in_model),
            save=self.name_saved_columns(_STEMS),
            stepping=self.stepping,
            patterns=tuple(self.subpopulations or listed),
            factors=tuple(self.factors),
            saved_categories=self.saved_categories,
        )

    def _blocks(self, listed: Sequence[str]) -> tuple[Block, ...]:
        """Return the terms of SPSS's NOMREG in blocks: those forced in, then those chosen stepwise.

        Each block comes with its method, and either may be absent. `listed` names the variables
        after WITH and BY. A command that names no effects forces in the main effect of each.
        """
        if self.selecting_block is None:
            effects = self.forced or [(name,) for name in listed]
            return (Block("ENTER", tuple(effects)),)
        if self.forced:
            return (Block("ENTER", tuple(self.forced)), self.selecting_block)
        return (self.selecting_block,)

    def read_saved_name(self, keyword: str) -> str | None:
        """Read the parentheses after `keyword` in NOMREG's SAVE, and return the column name there.

        ESTPROB takes ``name:n``, where either part may be left out; with no name the result is
        None. n, the number of categories whose probabilities are saved, is stored in this parser.
        """
        tokens = self.tokens
        if keyword != "ESTPROB":
            return super().read_saved_name(keyword)
        root = None
        if tokens.peek().key != ":":
            root = super().read_saved_name(keyword)
        if tokens.take(":"):
            count = tokens.number()
            if count < 1 or count % 1:
                raise tokens.error("ESTPROB needs a whole number of categories, 1 or more.")
            self.saved_categories = int(count)
        return root

    def _read_variables(self) -> None:
        """Read and store the list that opens NOMREG: ``y (options) BY factors WITH covariates``."""
        tokens = self.tokens
        dependent = self.data.one(tokens)
        self.response["dependent"] = dependent.name
        if tokens.take("("):
            while not tokens.take(")"):
                self._read_response_option(dependent)
                tokens.take(",")
        while tokens.more:
            are_factors = tokens.keyword(("BY", "WITH")) == "BY"
            while tokens.at_name:
                for variable in self.data.run(tokens):
                    if are_factors:
                        self.factors.append(variable.name)
                    elif variable.text:
                        raise tokens.error(f"{variable.name} is a string. List it after BY.")
                    else:
                        self.covariates.append(variable.name)
                tokens.take(",")

    def _read_response_option(self, dependent: DataVariable) -> None:
        """Read and store one option that follows `dependent`, the response, in SPSS's NOMREG.

        It is BASE, the reference category, or ORDER, the order of the categories.
        """
        tokens = self.tokens
        keyword = tokens.keyword(("BASE", "ORDER"))
        tokens.take("=")
        if keyword == "ORDER":
            self.response["order"] = tokens.keyword(("ASCENDING", "DESCENDING", "DATA"))
        else:
            end = tokens.maybe("FIRST", "LAST")
            self.response["base"] = end or tokens.value(dependent.text)
            self.response["by_position"] = end is not None

    def _read_effects(self) -> list[Term]:
        """Read effects such as ``a b a*b`` in the MODEL of SPSS's NOMREG, up to a | or a slash.

        Returns each effect once, as a tuple of variable names.
        """
        tokens = self.tokens
        first_spellings: dict[Term, Term] = {}
        while tokens.more and tokens.peek().key != "|":
            effects = self.read_next_terms()
            self._check_effects(effects)
            for effect in effects:
                first_spellings.setdefault(unordered(effect), effect)
            tokens.take(",")
            check_length(tokens, len(first_spellings))
        return list(first_spellings.values())

    def _check_effects(self, effects: Sequence[Term]) -> None:
        """Raise if the `effects` just read from the MODEL of SPSS's NOMREG are not allowed.

        They may not be nested, repeat a factor, or use a variable not listed after BY or WITH. Each
        is a tuple of names, and only the last can be a product. It may repeat a covariate, to make
        a power.
        """
        tokens = self.tokens
        if tokens.peek().key in ("(", "WITHIN"):
            raise tokens.error("nested effects are not supported. COMPUTE them.")
        repeated = [name for name in self.factors if effects[-1].count(name) > 1]
        if repeated:
            raise tokens.error(f"an effect has the factor {repeated[0]} twice. Take one out.")
        unlisted = set(names_in(effects)) - {*self.factors, *self.covariates}
        if unlisted:
            raise tokens.error(f"{min(unlisted)} is not listed after BY or WITH. Add it there.")

    def _read_model(self) -> None:
        """Read and store NOMREG's MODEL: ``forced effects | FORWARD = effects to choose from``.

        Either half may be left out, and the method may also be BACKWARD, FSTEP or BSTEP. An effect
        that is in both halves is forced into the model.
        """
        tokens = self.tokens
        self.forced = self._read_effects()
        self.selecting_block = None
        if not tokens.take("|"):
            return
        method = tokens.keyword(("FORWARD", "BACKWARD", "FSTEP", "BSTEP"))
        tokens.take("=")
        forced = {unordered(effect) for effect in self.forced}
        candidates = [effect for effect in self._read_effects() if unordered(effect) not in forced]
        if not candidates:
            raise tokens.error(f"{method} has no effects to choose from. Name some.")
        self.selecting_block = Block(method, tuple(candidates))

    def _use_full_factorial(self) -> None:
        """Store the model that FULLFACTORIAL asks for in SPSS's NOMREG, to be entered untested.

        It has the covariates, the factors and all the factors' interactions. Raises if there are
        over 8 factors.
        """
        if len(self.factors) > _MOST_FACTORS:
            raise self.tokens.error(
                f"FULLFACTORIAL takes up to {_MOST_FACTORS} factors. Use MODEL."
            )
        self.selecting_block = None  # of any MODEL before it, which this replaces
        self.forced = [(name,) for name in self.covariates]
        for size in range(1, len(self.factors) + 1):
            self.forced += combinations(self.factors, size)

    def _read_stepwise(self) -> None:
        """Read the STEPWISE subcommand of SPSS's NOMREG, and store its settings in this parser.

        They are the thresholds PIN and POUT, the limits on the number of effects, the rule of
        hierarchy, and the tests for entry and removal.
        """
        tokens = self.tokens
        for keyword in tokens.keywords(_STEPWISE):
            if keyword == "PIN":
                self.criteria["p_enter"] = tokens.argument(0.05, 0, 1)
            elif keyword == "POUT":
                self.criteria["p_remove"] = tokens.argument(0.1, 0, 1)
            elif keyword == "MINEFFECT":
                fewest = tokens.argument(Stepping.mineffect, 0, LARGEST_COUNT)
                self.stepping = replace(self.stepping, mineffect=fewest)
            elif keyword == "MAXEFFECT":
                most = tokens.argument(Stepping.maxeffect, 0, LARGEST_COUNT)
                self.stepping = replace(self.stepping, maxeffect=most)
            elif keyword == "RULE":
                rule = self._read_choice(("SINGLE", "SFACTOR", "CONTAINMENT", "NONE"))
                self.stepping = replace(self.stepping, rule=rule)
            elif keyword == "ENTRYMETHOD":
                test = self._read_choice(("LR", "SCORE"))
                self.stepping = replace(self.stepping, entrymethod=test)
            else:
                test = self._read_choice(("LR", "WALD"))
                self.stepping = replace(self.stepping, removalmethod=test)

    def _read_choice(self, choices: Sequence[str]) -> str:
        """Read a keyword in parentheses in SPSS's NOMREG, and return which of `choices` it is.

        It may be abbreviated. Raises if it is none of them.
        """
        self.tokens.need("(")
        choice = self.tokens.keyword(choices)
        self.tokens.need(")")
        return choice

    def _read_criteria(self) -> None:
        """Read the CRITERIA of SPSS's NOMREG, and store only CIN, the confidence level.

        Every fit converges fully, so the criteria for convergence are only checked. Raises if DELTA
        or BIAS is not 0, since those would change the estimates.
        """
        tokens = self.tokens
        for keyword in tokens.keywords(("CIN", "DELTA", "BIAS", *_CONVERGENCE)):
            if keyword == "CIN":
                level = tokens.argument(DEFAULT_LEVEL, 0, HIGHEST_LEVEL)
                self.criteria["interval_level"] = max(level, 1.0)
            else:
                value = tokens.argument(0, 0, LARGEST_COUNT)
                if keyword in ("DELTA", "BIAS") and value != 0:
                    raise tokens.error(f"{keyword} other than 0 is not supported. Leave it out.")

    def _read_intercept(self) -> None:
        """Read the INTERCEPT subcommand of SPSS's NOMREG, and raise at the unsupported EXCLUDE."""
        if self.tokens.keyword(("INCLUDE", "EXCLUDE")) == "EXCLUDE":
            raise self.tokens.error("INTERCEPT=EXCLUDE is not supported. Include it.")

    def _read_print(self) -> None:
        """Read the PRINT subcommand of SPSS's NOMREG, and store which tables it asks for."""
        for keyword in self.tokens.keywords((*_SHOWN, *NOT_SHOWN)):
            self.statistics.add(keyword)
            self.tokens.argument(1, 0, LARGEST_COUNT)  # as in HISTORY(1), and only checked

    def _read_subpopulations(self) -> None:
        """Read and store the variables in the SUBPOP subcommand of SPSS's NOMREG.

        Their combinations of values group the cases for the goodness-of-fit tests.
        """
        self.subpopulations = [variable.name for variable in self.data.several(self.tokens)]

    def _read_scale(self) -> None:
        """Read the SCALE subcommand of SPSS's NOMREG, and raise at any dispersion other than 1."""
        if self.tokens.more and self.tokens.next().key != "1":
            raise self.tokens.error("SCALE is not supported. Leave it out, or use the robust test.")
