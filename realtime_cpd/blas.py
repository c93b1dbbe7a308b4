"""A hop's matrices are too small for BLAS's threads to help: they only keep the other cores spinning."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[object]:
    """The caller's own number of threads returns at the end of the `with` block."""
    libraries = _libraries()
    # The service has one thread already, and setting the limit would take a twentieth of its hop.
    if all(library.num_threads == 1 for library in libraries.lib_controllers):
        return nullcontext()
    return libraries.limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    """Cached, since finding them takes longer than a hop."""
    return ThreadpoolController().select(user_api="blas")
