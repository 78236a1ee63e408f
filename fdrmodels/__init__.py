"""Stepwise regression from a formula, stopped by a rule that controls the false discovery rate."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fdrmodels._errors import FDRModelsError, FDRModelsWarning
from fdrmodels._version import VERSION as __version__  # noqa: F401

__all__ = [
    "FDRGLM",
    "FDROLS",
    "FDRModelsError",
    "FDRModelsWarning",
    "FDRPHReg",
    "MultinomialModel",
    "OrdinalModel",
    "SelectionResults",
    "fdr_glm",
    "fdr_logit",
    "fdr_mnlogit",
    "fdr_negativebinomial",
    "fdr_ols",
    "fdr_ordinal",
    "fdr_phreg",
    "load",
    "read_data",
]

# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "FDROLS": "models.linear",
    "fdr_ols": "models.linear",
    "FDRGLM": "models.glm",
    "fdr_glm": "models.glm",
    "fdr_logit": "models.glm",
    "fdr_negativebinomial": "models.glm",
    "MultinomialModel": "models.levels",
    "OrdinalModel": "models.levels",
    "fdr_mnlogit": "models.levels",
    "fdr_ordinal": "models.levels",
    "FDRPHReg": "models.cox",
    "fdr_phreg": "models.cox",
    "SelectionResults": "results.results",
    "load": "results.results",
    "read_data": "io",
}
_SUBMODULES = ("datasets", "ordered", "sklearn", "spss", "studies")

if _TYPE_CHECKING:
    from fdrmodels import datasets, ordered, sklearn, spss, studies  # noqa: F401
    from fdrmodels.io import read_data
    from fdrmodels.models.cox import FDRPHReg, fdr_phreg
    from fdrmodels.models.glm import FDRGLM, fdr_glm, fdr_logit, fdr_negativebinomial
    from fdrmodels.models.levels import MultinomialModel, OrdinalModel, fdr_mnlogit, fdr_ordinal
    from fdrmodels.models.linear import FDROLS, fdr_ols
    from fdrmodels.results.results import SelectionResults, load
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(_import_module(f"fdrmodels.{_HOMES[name]}"), name)
        if name in _SUBMODULES:
            return _import_module(f"fdrmodels.{name}")
        raise AttributeError(f"module 'fdrmodels' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
