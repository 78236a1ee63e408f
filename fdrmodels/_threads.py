"""Keeps BLAS, the library behind NumPy's matrix products, to one thread on small problems.

There its threads only wait for each other, and on a busy machine can cost twentyfold.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_SMALL_CELLS = 1_000_000
_lock = threading.Lock()
# An entry for each `suited_to` block that is open, in any thread. The limit belongs to the whole
# process, so only the first entry holds a function that lifts it, and the last block out calls it.
_restorers: list[Callable[[], None] | None] = []


@cache
def _blas() -> ThreadpoolController:
    """Return the controller of the loaded BLAS libraries' threads. They are looked for once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def suited_to(cells: float) -> Iterator[None]:
    """Keep BLAS to one thread during a `with` block, if the block works on a small matrix.

    `cells` is the matrix's rows times its columns, and up to a million is small. Blocks may nest,
    or overlap in several threads: the old number of threads comes back when the last one ends.
    """
    if cells > _SMALL_CELLS:
        yield
        return
    with _lock:
        if _restorers:
            _restorers.append(None)
        else:
            _restorers.append(_blas().limit(limits=1).restore_original_limits)
    try:
        yield
    finally:
        with _lock:
            restore = _restorers.pop()
            if restore is not None:
                restore()
