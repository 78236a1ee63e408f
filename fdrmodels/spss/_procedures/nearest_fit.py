"""Translate a procedure that is not run, such as PLUM or MIXED, into the nearest formula and flags.

The result is only ever printed as advice. Only what decides the model is read from the command.
"""

from __future__ import annotations

import keyword
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import pandas as pd

from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._syntax.names import abbreviates
from fdrmodels.spss._syntax.tokens import Tokens

Effect = list[DataVariable]  # a term of the model: one variable, or those that are multiplied

_MOST_FACTORS = 6  # in a full factorial design that is written out


class _Counterpart(NamedTuple):
    """What ``fdrmodels fit`` offers for one of SPSS's distributions.

    Attributes
    ----------
    family
        The value of ``--family``.
    usual_link
        SPSS's keyword for the link to use if the command names none, or one that is not offered.
    other_links
        SPSS's keywords for the other links that the family takes.
    """

    family: str
    usual_link: str
    other_links: tuple[str, ...]


_COUNTERPARTS = {
    "NORMAL": _Counterpart("linear", "IDENTITY", ("LOG",)),
    "POISSON": _Counterpart("poisson", "LOG", ("IDENTITY",)),
    "GAMMA": _Counterpart("gamma", "LOG", ("IDENTITY",)),
    "IGAUSS": _Counterpart("inverse_gaussian", "LOG", ("IDENTITY",)),
    "INVERSE_GAUSSIAN": _Counterpart("inverse_gaussian", "LOG", ("IDENTITY",)),
    "NEGBIN": _Counterpart("negative_binomial", "LOG", ()),
    "NEGATIVE_BINOMIAL": _Counterpart("negative_binomial", "LOG", ()),
    "BINOMIAL": _Counterpart("logistic", "LOGIT", ("PROBIT", "CLOGLOG", "LOG")),
    "MULTINOMIAL": _Counterpart("ordinal", "LOGIT", ("PROBIT",)),
}
# The Python function for each family that has one of its own. The rest use fdr_glm.
_FUNCTIONS = {
    "linear": "fdr_ols",
    "logistic": "fdr_logit",
    "ordinal": "fdr_ordinal",
    "multinomial": "fdr_mnlogit",
}


@dataclass
class NearestFit:
    """The model of ``fdrmodels fit`` that comes nearest to that of an unsupported SPSS procedure.

    Attributes
    ----------
    formula
        The model's formula.
    function
        The name of the Python function for that kind of model.
    flags
        The command line's flags and their values, a word each.
    variables
        The variables that the formula and the flags name.
    differences
        The ways in which the model differs from SPSS's, a sentence each.
    """

    formula: str = ""
    function: str = "fdr_ols"
    flags: list[str] = field(default_factory=list)
    variables: list[DataVariable] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)


def nearest_fit(tokens: Tokens, data: Dataset) -> NearestFit:
    """Return this package's closest model to that of an unsupported SPSS command, such as PLUM.

    `tokens` are the command's words, which name variables of `data`. The result has the formula and
    command-line flags for ``fdrmodels fit``, the matching Python function, the variables used, and
    sentences on how the models differ. Raises an error that says why, if no model is near or the
    command cannot be read.
    """
    translate = _TRANSLATORS.get(tokens.command.name or "")
    if translate is None:
        raise tokens.command.error("there is no such model here. Run it in SPSS.")
    model = _Translation(tokens, data)
    translate(model)
    return model.finish()


class _Translation:
    """The model of one unsupported SPSS command, as far as it has been read.

    The command is not parsed in order. Each method moves the cursor to the part that it needs.

    Attributes
    ----------
    tokens, data
        The command's words and signs, and the dataset in which its variables are looked up.
    fit
        The translation so far. Its formula is written last, by `finish`.
    responses
        The dependent variables.
    trials
        A binomial response's number of trials, or its variable, as the formula spells it.
    factors, covariates
        The categorical and the numeric predictors.
    effects
        The terms of the model.
    intercept
        Whether the model has an intercept.
    """

    def __init__(self, tokens: Tokens, data: Dataset) -> None:
        self.tokens = tokens
        self.data = data
        self.fit = NearestFit()
        self.responses: list[DataVariable] = []
        self.trials: str | None = None
        self.factors: list[DataVariable] = []
        self.covariates: list[DataVariable] = []
        self.effects: list[Effect] = []
        self.intercept = True

    def differs(self, sentence: str) -> None:
        """Record a `sentence` on how the model suggested for an unsupported SPSS command differs.

        It is shown to the user with the suggestion.
        """
        self.fit.differences.append(sentence)

    def seek_subcommand(self, name: str) -> bool:
        """Say whether the SPSS command being read has the subcommand `name`.

        If it has, the reading position moves to just after that keyword and any =.
        """
        for start in self.tokens.subcommands():
            after_slash = start > 0
            if after_slash and abbreviates(self.tokens.all[start].key, name):
                self.tokens.position = start + 1
                self.tokens.take("=")
                return True
        return False

    def seek_setting(self, *names: str) -> str | None:
        """Return in capitals the value of a setting in an SPSS command, as the LOG of LINK=LOG.

        The value may also be in parentheses, as in SUBJECT(id). The first setting whose keyword is
        any of `names` counts, and the reading position moves to its value. Returns None, and leaves
        the position as it is, if there is none.
        """
        tokens = self.tokens
        for position, token in enumerate(tokens.all[:-2]):
            is_named = any(abbreviates(token.key, name) for name in names)
            if is_named and tokens.all[position + 1].key in ("=", "("):
                tokens.position = position + 2
                return tokens.peek().key
        return None

    def read_variables(self) -> None:
        """Read and store an SPSS procedure's opening ``y [OF n] [BY factors] [WITH covariates]``.

        n is a binomial response's number of trials. The terms of the model being described are set
        to the main effects of the factors and the covariates.
        """
        tokens = self.tokens
        opens_with_keyword = len(tokens.all) > 1 and tokens.all[1].key == "="  # as in VARIABLES=
        tokens.position = 2 if opens_with_keyword else 0
        current_list = self.responses
        while tokens.more:
            if tokens.take("BY"):
                current_list = self.factors
            elif tokens.take("WITH"):
                current_list = self.covariates
            elif tokens.take("OF"):
                self.trials = self._read_trials()
            elif tokens.take("("):  # options, such as an order or a range of codes
                while tokens.more and tokens.next().key != ")":
                    continue
            elif not tokens.take(","):
                current_list.extend(self.data.run(tokens))
        self.effects = [[variable] for variable in (*self.factors, *self.covariates)]

    def _read_trials(self) -> str:
        """Read the number of trials after OF in an SPSS command, and return it as formula text.

        It is a number or a variable's name, as in ``y OF n``.
        """
        if self.tokens.peek().kind == "number":
            return self.tokens.next().text
        return self._use_in_formula(self.data.one(self.tokens))

    def effects_on(self, subcommand: str) -> list[Effect]:
        """Return the model terms that an SPSS `subcommand`, such as DESIGN, lists.

        Each is a list of the variables multiplied. The result is empty if the command being read
        lacks that subcommand.
        """
        if not self.seek_subcommand(subcommand):
            return []
        return self.read_effects()

    def read_effects(self) -> list[Effect]:
        """Read SPSS model terms such as ``a b a*b``, up to a keyword or the subcommand's end.

        Returns each as a list of the variables multiplied. The word INTERCEPT is passed over.
        Raises at a nested effect, such as ``a(b)``.
        """
        tokens = self.tokens
        effects = []
        while tokens.at_name and tokens.peek(1).key != "=":
            if not self.data.has(tokens.peek().text) and tokens.take("INTERCEPT"):
                continue
            effect = [self.data.one(tokens)]
            while tokens.take("*", "BY"):
                effect.append(self.data.one(tokens))
            if tokens.peek().key in ("(", "WITHIN"):
                raise tokens.error("it has a nested effect. Run it in SPSS.")
            effects.append(effect)
            tokens.take(",")
        return effects

    def read_variable_for(self, flag: str) -> str:
        """Read the next variable of an SPSS command as the value of `flag`, and return its name.

        `flag`, such as --offset, and the name are added to the ``fdrmodels fit`` command line that
        will be suggested in place of that unsupported command.
        """
        variable = self.data.one(self.tokens)
        self.fit.variables.append(variable)
        self.fit.flags += [flag, variable.name]
        return variable.name

    def set_family(self, family: str, link: str | None = None) -> None:
        """Set the `family` and `link` of the model suggested for an unsupported SPSS command.

        They are added as flags to its ``fdrmodels fit`` command line, and the matching Python
        function is recorded. `link` is None for the family's default. Least squares needs no flag
        at all.
        """
        if family != "linear" or link:
            self.fit.flags += ["--family", family]
        if link:
            self.fit.flags += ["--link", link]
        if family in ("linear", "logistic") and (link or self.trials):
            self.fit.function = "fdr_glm"
        else:
            self.fit.function = _FUNCTIONS.get(family, "fdr_glm")

    def set_distribution(self, distribution: str, link: str | None) -> None:
        """Set the family and link of the model suggested for an unsupported SPSS command.

        `distribution` and `link` are SPSS's keywords, such as POISSON and LOG. If `link` is None,
        the family's usual one is taken. So it is, with a remark to the user, if this package lacks
        that link. Raises if no family matches the distribution.
        """
        matches = [name for name in _COUNTERPARTS if abbreviates(distribution, name)]
        if not matches:
            raise self.tokens.command.error(f"it has the distribution {distribution}. Use SPSS.")
        family, usual, other_links = _COUNTERPARTS[matches[0]]
        link = (link or usual).removeprefix("CUM")  # GENLIN's CUMLOGIT is PLUM's LOGIT
        if link != usual and link not in other_links:
            self.differs(f"The nearest fit is a different model: its link is {usual}, not {link}.")
            link = usual
        if link == usual and family not in ("gamma", "inverse_gaussian"):
            self.set_family(family)
        else:
            self.set_family(family, link.lower())

    def _use_in_formula(self, variable: DataVariable) -> str:
        """Return an SPSS `variable`'s name as a model formula spells it, quoted if need be.

        The variable is also recorded among those used by the model that will be suggested in place
        of an unsupported command.
        """
        self.fit.variables.append(variable)
        if variable.name.isidentifier() and not keyword.iskeyword(variable.name):
            return variable.name
        return f"Q({variable.name!r})"

    def _formula_term(self, effect: Effect) -> str:
        """Return `effect`, a product of variables, as a formula term like ``C(sex):I(age**2)``."""
        parts = []
        for variable, power in Counter(effect).items():
            name = self._use_in_formula(variable)
            if variable in self.factors or variable.text:
                parts.append(f"C({name})")
            elif power == 1:
                parts.append(name)
            else:
                parts.append(f"I({name}**{power})")
        return ":".join(parts)

    def _left_side(self) -> str:
        """Return the left side of the formula suggested for an unsupported SPSS command.

        It is the response's name, ``cbind(successes, failures)``, or an ordinal string with its
        levels listed. Of several dependent variables only the first is used, and a remark tells the
        user so. Raises if the command names none.
        """
        if not self.responses:
            raise self.tokens.command.error("it names no dependent variable. Add one.")
        response = self.responses[0]
        if len(self.responses) > 1:
            self.differs(f"The nearest fit is of {response.name} alone, with no multivariate test.")
        name = self._use_in_formula(response)
        if self.trials:
            return f"cbind({name}, {self.trials} - {name})"
        if response.text and self.fit.function == "fdr_ordinal":  # SPSS takes them in sorted order
            levels = sorted({value for value in response.valid() if value})
            return f"C({name}, levels={levels})"
        return name

    def finish(self) -> NearestFit:
        """Complete and return the model to suggest in place of an unsupported SPSS command.

        Its formula is written from the response and terms that were read. The result also has the
        flags for ``fdrmodels fit``, the Python function, the variables used, and how it differs
        from SPSS's model.
        """
        left_side = self._left_side()
        right_side = " + ".join(map(self._formula_term, self.effects)) or "1"
        self.fit.formula = f"{left_side} ~ {right_side}"
        if not self.intercept:
            self.fit.formula += " - 1"
        has_interaction = any(len(set(effect)) > 1 for effect in self.effects)
        if has_interaction:
            self.fit.flags.append("--no-center")  # SPSS multiplies raw columns
        if "C(" in right_side:
            self.differs("A factor's reference is its first category, where SPSS takes the last.")
        return self.fit


def _translate_plum(model: _Translation) -> None:
    """Describe SPSS's PLUM as an ordinal regression on the effects of its LOCATION subcommand.

    `model` holds the command's words, and is filled in with the fit to suggest in its place.
    """
    model.read_variables()
    model.effects = model.effects_on("LOCATION") or model.effects
    model.set_distribution("MULTINOMIAL", model.seek_setting("LINK"))
    if model.seek_subcommand("SCALE") and model.tokens.more:
        model.differs("The nearest fit is a different model, with no SCALE part.")


def _read_generalised_settings(model: _Translation) -> None:
    """Read the distribution, link, offset, weights and intercept of SPSS's GENLIN or GENLINMIXED.

    `model` holds the command's words, and is filled in with the matching options of the fit to
    suggest in its place.
    """
    distribution = model.seek_setting("DISTRIBUTION") or "NORMAL"
    link = model.seek_setting("LINK")
    if distribution == "MULTINOMIAL" and link == "LOGIT" and model.tokens.command.name != "GENLIN":
        model.set_family("multinomial")
    else:
        model.set_distribution(distribution, link)
    if "negative_binomial" in model.fit.flags:
        model.fit.flags += ["--nb-alpha", _negative_binomial_alpha(model, distribution)]
    if model.seek_setting("OFFSET") not in (None, "NONE") and model.tokens.at_name:
        model.read_variable_for("--offset")
    if model.seek_setting("SCALEWEIGHT", "ANALYSIS_WEIGHT") not in (None, "NONE"):
        model.read_variable_for("--weights")
    model.intercept = model.seek_setting("INTERCEPT", "USE_INTERCEPT") not in ("NO", "FALSE")
    if "logistic" in model.fit.flags and not model.trials:
        model.differs("The event is the higher category: if SPSS's is the lower, signs reverse.")


def _negative_binomial_alpha(model: _Translation, distribution: str) -> str:
    """Return an SPSS negative binomial model's dispersion, as text: a number, or "estimate".

    It is the value for the --nb-alpha flag of ``fdrmodels fit``. `model` holds the command's words,
    and `distribution` is its keyword. GENLIN's NEGBIN fixes the dispersion at 1 unless it gives a
    number or MLE in parentheses. GENLINMIXED's NEGATIVE_BINOMIAL estimates it.
    """
    given = model.seek_setting("NEGBIN")
    if given and given != "MLE":
        return given
    if not given and distribution == "NEGBIN":
        return "1"
    return "estimate"


def _translate_genlin(model: _Translation) -> None:
    """Describe SPSS's GENLIN as one of this package's generalised linear models.

    `model` holds the command's words, and is filled in with the fit to suggest in its place.
    Estimating equations for repeated measures become the same model with clustered errors.
    """
    model.read_variables()
    model.effects = model.effects_on("MODEL")
    _read_generalised_settings(model)
    if model.seek_setting("SUBJECT"):
        _cluster_by_subject(model, "no working correlation")
    elif model.seek_setting("COVB") == "ROBUST":
        model.differs("The nearest fit's errors are not robust unless you add --test robust.")
    if model.seek_setting("SCALE") in ("PEARSON", "DEVIANCE") and "--family" in model.fit.flags:
        model.differs("The nearest fit's errors do not use the command's SCALE.")


def _translate_genlinmixed(model: _Translation) -> None:
    """Describe SPSS's GENLINMIXED as a model of its fixed effects, with clustered errors.

    `model` holds the command's words, and is filled in with the fit to suggest in its place. The
    factors are the variables that VARIABLE LEVEL declares categorical. Raises if the response has
    TRIALS.
    """
    tokens = model.tokens
    if model.seek_setting("TARGET"):
        model.responses = [model.data.one(tokens)]
    if model.seek_setting("TRIALS") not in (None, "NONE"):
        raise tokens.error("it has TRIALS. Run it in SPSS.")
    if model.seek_subcommand("FIXED") and tokens.take("EFFECTS") and tokens.take("="):
        model.effects = model.read_effects()
    model.factors = [variable for variable in model.data.variables if variable.scale is False]
    _read_generalised_settings(model)
    model.differs("Write C(name) for any categorical predictor that is not written so already.")
    if model.seek_setting("SUBJECTS"):
        _cluster_by_subject(model, "no random effects, so its slopes are population averages")


def _translate_mixed(model: _Translation) -> None:
    """Describe SPSS's MIXED as least squares, with errors clustered by its SUBJECT.

    `model` holds the command's words, and is filled in with the fit to suggest in its place. Raises
    if the command has random or repeated effects, and no SUBJECT.
    """
    model.read_variables()
    model.effects = model.effects_on("FIXED")
    model.intercept = "NOINT" not in model.tokens.words().split()
    if model.seek_setting("REGWGT"):
        model.read_variable_for("--weights")
    if model.seek_setting("SUBJECT"):
        _cluster_by_subject(model, "no random effects and no variance components")
    elif model.seek_subcommand("RANDOM") or model.seek_subcommand("REPEATED"):
        raise model.tokens.error("it has no SUBJECT to take as the clusters. Run it in SPSS.")


def _cluster_by_subject(model: _Translation, lacks: str) -> None:
    """Take an SPSS command's SUBJECT variable, which is next to be read, as the cluster variable.

    `model` holds the command's words and the fit to suggest in its place, which gets the --groups
    flag and a remark on how it differs. `lacks` says what that fit does without, such as "no
    working correlation".
    """
    name = model.read_variable_for("--groups")
    model.differs(
        f"The nearest fit is a different model: it has {lacks}, and only its standard errors and "
        f"tests allow for the clusters of {name}."
    )
    may_be_nested = model.tokens.peek().key == "*" or model.tokens.words().count("SUBJECT") > 1
    if may_be_nested:
        model.differs(
            f"If {name} is not the highest level of nesting, give --groups the one that is."
        )


def _translate_analysis_of_variance(model: _Translation) -> None:
    """Describe SPSS's GLM, UNIANOVA, ANOVA or MANOVA as a linear regression.

    `model` holds the command's words, and is filled in with the fit to suggest in its place. With
    no DESIGN, the effects are the covariates and a full factorial of the factors. Raises if the
    command has repeated measures.
    """
    if model.seek_subcommand("WSFACTORS"):
        raise model.tokens.error("it has repeated measures. Run it in SPSS.")
    model.read_variables()
    covariates = [[covariate] for covariate in model.covariates]
    designed = model.effects_on("DESIGN")
    if not designed:
        model.effects = covariates + _full_factorial(model.tokens, model.factors)
    elif model.tokens.command.name == "MANOVA":  # which always adds its covariates
        model.effects = covariates + designed
    else:
        model.effects = designed
    model.intercept = model.seek_setting("INTERCEPT") != "EXCLUDE"
    if model.seek_setting("REGWGT"):
        model.read_variable_for("--weights")
    if model.seek_subcommand("RANDOM"):
        model.differs("The nearest fit is a different model: its RANDOM factors are fixed.")
    model.differs("The nearest fit gives coefficients, and no table of sums of squares.")


def _full_factorial(tokens: Tokens, factors: Sequence[DataVariable]) -> list[Effect]:
    """Return the main effects of `factors` and all their interactions, lowest order first.

    Each is a list of variables. Raises if there are over 6 factors; `tokens`, the words of the SPSS
    command, supply the error's line.
    """
    if len(factors) > _MOST_FACTORS:
        raise tokens.error(f"it crosses over {_MOST_FACTORS} factors. Run it in SPSS.")
    effects = []
    for size in range(1, len(factors) + 1):
        effects += [list(effect) for effect in combinations(factors, size)]
    return effects


def _translate_probit(model: _Translation) -> None:
    """Describe SPSS's PROBIT as a binomial regression with a probit or logit link.

    `model` holds the command's words, and is filled in with the fit to suggest in its place.
    """
    model.read_variables()
    if model.seek_subcommand("MODEL") and model.tokens.peek().key == "LOGIT":
        model.set_distribution("BINOMIAL", "LOGIT")
    else:
        model.set_distribution("BINOMIAL", "PROBIT")
    takes_no_logs = model.seek_subcommand("LOG") and model.tokens.peek().key == "NONE"
    if not takes_no_logs:
        model.differs("The nearest fit is a different model: it takes no logs of the covariates.")
    if model.seek_subcommand("NATRES"):
        model.differs("The nearest fit has no natural response rate.")


def _translate_complex_sample(model: _Translation) -> None:
    """Describe SPSS's CSGLM, CSLOGISTIC or CSORDINAL as a regression with no sampling design.

    `model` holds the command's words, and is filled in with the fit to suggest in its place. The
    design is in a plan file, which is not read, so a remark tells the user to add its weight and
    clusters.
    """
    model.read_variables()
    model.effects = model.effects_on("MODEL") or model.effects
    if model.tokens.command.name == "CSORDINAL":
        model.set_distribution("MULTINOMIAL", model.seek_setting("LINK"))
    elif model.tokens.command.name == "CSLOGISTIC" and model.responses:
        n_categories = pd.Series(model.responses[0].valid()).nunique()
        model.set_family("multinomial" if n_categories > 2 else "logistic")
        model.differs("The response's reference is its first category, where SPSS takes the last.")
    model.differs(
        "The plan file is not read, so the nearest fit is a different analysis until you add the "
        "plan's weight as --sampling-weights, its strata as --sampling-strata and its clusters as "
        "--groups."
    )


_TRANSLATORS: dict[str, Callable[[_Translation], None]] = {
    "PLUM": _translate_plum,
    "GENLIN": _translate_genlin,
    "GENLINMIXED": _translate_genlinmixed,
    "MIXED": _translate_mixed,
    "PROBIT": _translate_probit,
    **dict.fromkeys(["GLM", "UNIANOVA", "ANOVA", "MANOVA"], _translate_analysis_of_variance),
    **dict.fromkeys(["CSGLM", "CSLOGISTIC", "CSORDINAL"], _translate_complex_sample),
}
