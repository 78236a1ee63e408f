"""Which options a kind of model accepts, and which attributes its results have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Capabilities:
    """The options that one kind of model accepts, and the extra attributes of its results.

    The defaults suit a model that is fitted by maximum likelihood to rows held in memory.

    Attributes
    ----------
    missing : sequence of str
        The values of ``missing=`` that the model accepts.
    idle_options : sequence of str
        Options of ``fit`` that would have no effect on this model, and so are refused.
    if_absent : mapping
        For a keyword such as ``status``, what it means to leave that keyword out. The command
        line warns with these words.
    streams : bool
        Whether the model can be fitted to a Dask frame.
    has_lasso : bool
        Whether the model has a lasso path.
    has_hat_matrix : bool
        Whether each row has a leverage, so that the covariances HC0 to HC3 exist.
    own_errors : bool
        Whether the final estimates come with standard errors that no sandwich may replace.
    delegated : sequence of str
        The most useful attributes of statsmodels' results, which our results list as their own.
    measured : sequence of str
        The names of the statistics that are computed only on request, as a record's `measures`.
    """

    missing: Sequence[str] = ("drop", "raise", "impute")
    idle_options: Sequence[str] = ("scale", "f_enter", "f_remove")
    if_absent: Mapping[str, str] = field(default_factory=dict)
    streams: bool = False
    has_lasso: bool = True
    has_hat_matrix: bool = True
    own_errors: bool = False
    delegated: Sequence[str] = ()
    measured: Sequence[str] = ()
