"""The one way in which a function is compiled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, overload

from numba import njit


@overload
def kernel[F: Callable[..., Any]](function: F, /) -> F: ...
@overload
def kernel[F: Callable[..., Any]](**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile with numba and its `options`, free of the GIL, and keep the code for later runs.

    The cache is beside the source or, if that is read-only, in the user's cache folder. It is
    renewed when the function's own file changes, and not when a kernel that it calls does.
    """
    if function is None:
        return partial(kernel, **options)
    try:
        return njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither folder can be written
        return njit(nogil=True, **options)(function)
