"""The names of SPSS commands, and how an abbreviated one is recognised."""

from __future__ import annotations

import re


def _names(text: str) -> tuple[str, ...]:
    """Split `text` at commas into SPSS command names, with single spaces between words."""
    return tuple(" ".join(name.split()) for name in text.split(","))


REGRESSIONS = _names("REGRESSION, LOGISTIC REGRESSION, COXREG, NOMREG")
LABELS = _names("VARIABLE LABELS, VALUE LABELS, ADD VALUE LABELS, VARIABLE LEVEL")
# These replace the active dataset.
OPENING = _names("""GET, GET DATA, GET STATA, GET SAS, GET TRANSLATE, GET CAPTURE, IMPORT,
    DATA LIST, MATRIX DATA, NEW FILE""")
# These are run here.
SUPPORTED = (
    *REGRESSIONS,
    *LABELS,
    *OPENING,
    *_names("""COMPUTE, IF, RECODE, COUNT, SELECT IF,
    DO IF, ELSE IF, ELSE, END IF, DO REPEAT, END REPEAT, NUMERIC, STRING, EXECUTE, TEMPORARY,
    AUTORECODE, RANK, SPSSINC CREATE DUMMIES, WEIGHT, FILTER, USE, SORT CASES, SPLIT FILE,
    MISSING VALUES, RENAME VARIABLES, DELETE VARIABLES, BEGIN DATA, CD, FILE HANDLE, DATASET NAME,
    DATASET ACTIVATE, DATASET CLOSE, DATASET COPY, DATASET DECLARE, FINISH"""),
)

# These fit a regression of some kind, which is not run here.
OTHER_MODELS = _names("""PLUM, GENLIN, MIXED, GENLINMIXED, GLM, UNIANOVA, ANOVA, MANOVA, VARCOMP,
    PROBIT, CSGLM, CSLOGISTIC, CSORDINAL, CSCOXREG, 2SLS, WLS, NLR, CNLR, CURVEFIT, CATREG, LINEAR,
    QUANTILE REGRESSION, GENLOG, LOGLINEAR, HILOGLINEAR, TSMODEL, PROCESS, SPSSINC QUANTREG,
    SPSSINC ROBUST, SPSSINC TOBIT""")
# These also fit a regression. What they change is not known, so PRINTING leaves them out.
OTHER_MODELS_UNKNOWN = _names("""AREG, ARIMA, PLS, SURVREG, KRR, LINEAR_LASSO, LINEAR_RIDGE,
    LINEAR_ELASTIC_NET""")

# These read the data, so they run waiting transformations and use up a TEMPORARY. They change
# nothing unless they are asked to save.
PRINTING = (
    *OTHER_MODELS,
    *_names("""FREQUENCIES, DESCRIPTIVES, CORRELATIONS, CROSSTABS, EXAMINE, MEANS, T-TEST,
    ONEWAY, NPAR TESTS, NPTESTS, NONPAR CORR, PARTIAL CORR, RELIABILITY, FACTOR, GRAPH, GGRAPH,
    IGRAPH, XGRAPH, PPLOT, LIST, SUMMARIZE, REPORT, CTABLES, TABLES, CODEBOOK, OLAP CUBES,
    MULT RESPONSE, RATIO STATISTICS, ROC, ROC ANALYSIS, KM, SURVIVAL, DISCRIMINANT, CLUSTER,
    QUICK CLUSTER, ACF, PACF, CCF, TSPLOT, MVA, BAYES, TWOSTEP, CATPCA, CORRESPONDENCE, HOMALS,
    MULTIPLE CORRESPONDENCE, PRINCALS, OVERALS, ALSCAL, PROXSCAL, PREFSCAL, PROXIMITIES, TREE, KNN,
    MLP, RBF, NAIVEBAYES, SELECTPRED, DETECTANOMALY, VALIDATEDATA, SPCHART, SPECTRA, CSPLAN,
    CSDESCRIPTIVES, CSTABULATE, PROPORTIONS, WEIGHTED KAPPA, META, PLOT, PEARSON CORR,
    COMPARE DATASETS, STATS, SPSSINC BREUSCH, SPSSINC HETCOR, SPSSINC QQPLOT2,
    MULTIPLE IMPUTATION"""),
)
# These read the data, and write it to a file.
WRITING = _names("SAVE, SAVE TRANSLATE, EXPORT")

# These change only how things look.
DISPLAY = _names("""FORMATS, PRINT FORMATS, WRITE FORMATS, VARIABLE WIDTH,
    VARIABLE ALIGNMENT, VARIABLE ROLE, VARIABLE ATTRIBUTE, DATAFILE ATTRIBUTE, FILE LABEL,
    DOCUMENT, ADD DOCUMENT, DROP DOCUMENTS, CACHE, MRSETS""")
# These leave the data unread, and at most write a file.
OUTPUT = _names("""TITLE, SUBTITLE, ECHO, DISPLAY, SHOW, SET, TSET, PRESERVE, RESTORE, PRINT,
    WRITE, XSAVE, SYSFILE INFO, DATASET DISPLAY, OUTPUT, BEGIN GPL, OMS, OMSEND, OMSINFO, OMSLOG,
    BOOTSTRAP, POWER, DEFINE, MATRIX, SPSSINC MODIFY, SPSSINC CENSOR, SPSSINC MERGE TABLES,
    SPSSINC SUMMARY TTEST, CLEAR TIME PROGRAM""")

# These run other code, which could do anything.
PROGRAMS = _names("INCLUDE, INSERT, BEGIN PROGRAM, SCRIPT, HOST, SPSSINC")
# These change the data. _recovery/footprints.py says which part of it.
UNSUPPORTED = (
    *PROGRAMS,
    *OTHER_MODELS_UNKNOWN,
    *_names("""AGGREGATE, ADD FILES, MATCH FILES, UPDATE, STAR JOIN,
    ALTER TYPE, APPLY DICTIONARY, CASESTOVARS, VARSTOCASES, CREATE, FLIP, INPUT PROGRAM, FILE TYPE,
    LEAVE, LOOP, END LOOP, BREAK, N OF CASES, RMV, SAMPLE, SHIFT VALUES,
    SORT VARIABLES, TIME PROGRAM, CLEAR TRANSFORMATIONS, VECTOR, DATE, SEASON, ADP, CSSELECT,
    OPTIMAL BINNING, ORTHOPLAN, MCONVERT, FUZZY, PSM, ERASE, STATS ADJUST, STATS CARTPROD,
    STATS DATA, STATS DATASET, STATS FIND, STATS GET, STATS IF, STATS OPEN, STATS PSM"""),
)

# Every command that reads the cases.
PASSES = {
    *REGRESSIONS,
    *PRINTING,
    *WRITING,
    *_names("""RANK, AUTORECODE, SPSSINC CREATE DUMMIES,
    AGGREGATE, CREATE, RMV"""),
}

ALL = SUPPORTED + PRINTING + WRITING + DISPLAY + OUTPUT + UNSUPPORTED

_SHORT = {"LOGISTIC": "LOGISTIC REGRESSION", "SORT": "SORT CASES", "SPLIT": "SPLIT FILE"}
_WORD = re.compile(r"\s*(T-TEST|2SLS|[^\W\d][\w.$@#]*)", re.IGNORECASE)
_FEWEST_LETTERS = 3  # in an abbreviation
_MOST_WORDS = 3  # in a command's name


def _index_spellings() -> dict[str, list[tuple[list[str], str]]]:
    """Return the known SPSS command names in a dict keyed by their first three letters.

    Each value lists pairs: the words of a name, or of a short form such as SORT, and the full name
    of the command that they mean.
    """
    spellings = {name: name for name in ALL} | _SHORT
    by_start: dict[str, list[tuple[list[str], str]]] = {}
    for spelling, name in spellings.items():
        keywords = spelling.split()
        by_start.setdefault(keywords[0][:_FEWEST_LETTERS], []).append((keywords, name))
    return by_start


_SPELLINGS_BY_START = _index_spellings()


def abbreviates(word: str, keyword: str) -> bool:
    """Say whether an upper-case `word` is the SPSS `keyword`, or its first 3 or more letters."""
    return word == keyword or (len(word) >= _FEWEST_LETTERS and keyword.startswith(word))


def identify(text: str) -> tuple[str | None, int]:
    """Return the full name of the SPSS command that the text starts with, and where the name ends.

    Each word may be abbreviated. Of several names that fit, the one with the most words wins, and
    then one whose first word is written in full. If no name fits, the result is (None, 0).
    """
    words, ends = _opening_words(text)
    if not words:
        return None, 0
    best_name = None
    best_rank = (0, False)
    name_end = 0
    for keywords, name in _SPELLINGS_BY_START.get(words[0][:_FEWEST_LETTERS], []):
        fits = len(keywords) <= len(words) and all(map(abbreviates, words, keywords))
        rank = (len(keywords), words[0] == keywords[0])
        if fits and rank > best_rank:
            best_name = name
            best_rank = rank
            name_end = ends[len(keywords) - 1]
    return best_name, name_end


def _opening_words(text: str) -> tuple[list[str], list[int]]:
    """Return up to three words that the text opens with, in capitals, and where each one ends."""
    words: list[str] = []
    ends: list[int] = []
    position = 0
    for _ in range(_MOST_WORDS):
        match = _WORD.match(text, position)
        if not match:
            break
        position = match.end()
        words.append(match[1].upper())
        ends.append(position)
    return words, ends
