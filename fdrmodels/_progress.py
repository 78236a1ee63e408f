"""Progress bars that suit a terminal, a notebook or a log."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm as ProgressBar

_DELAY_SECONDS = 2
_LOG_SECONDS = 60


def progress_bar(total: int, label: str, shown: bool | None, **options: object) -> ProgressBar:
    """Return a tqdm progress bar of `total` steps on standard error, which is erased when closed.

    A log that is not a terminal keeps every redrawing, so there the bar is drawn once a minute.

    Parameters
    ----------
    label
        The words in front of the bar.
    shown
        True shows the bar at once, and False never. With None it appears only if the work lasts
        two seconds, or a minute in a log.
    **options
        Further arguments of tqdm.
    """
    in_notebook = "ipykernel" in sys.modules
    if in_notebook and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    delay = _DELAY_SECONDS
    if not in_notebook and not _stderr_is_terminal():
        delay = _LOG_SECONDS
        options |= {"mininterval": _LOG_SECONDS, "maxinterval": 10 * _LOG_SECONDS}
    if shown:
        delay = 0
    options |= {"disable": shown is False, "delay": delay, "leave": False}
    return tqdm(total=total, desc=label, **options)


def _stderr_is_terminal() -> bool:
    """Test whether standard error is a terminal. A stand-in with no `isatty` method is not."""
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
