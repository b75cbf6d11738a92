"""Keep linear algebra on one core.

Between small matrices its other threads only spin. Where the cores are busy or shared, waiting for
those threads doubles the time of an analysis.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

# The limit holds for the whole process, so the first caller sets it and the last one lifts it.
_LOCK = threading.Lock()
_LIMITS: list[Any] = []


@functools.cache
def _controller() -> Any:
    """Find the libraries once. Without the extra ``full`` they keep their threads."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    import scipy.linalg  # noqa: F401  (it brings a library of its own)

    return ThreadpoolController()


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Limit BLAS to one thread, within a block or as a decorator."""
    if (controller := _controller()) is None:
        yield
        return
    with _LOCK:
        _LIMITS.append(controller.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITS.pop().restore_original_limits()
