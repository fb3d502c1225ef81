"""Special functions that the likelihoods need more accurately than a library gives them.

`xp` is NumPy or JAX's NumPy.
"""

from types import ModuleType
from typing import Any

import numpy as np

_SHIFT = 6
_FRACTION_TERMS = 12


def log_factorial(y: Any) -> Any:
    return special_functions(y.__array_namespace__()).gammaln(y + 1)


def log_rising_excess(xp: ModuleType, a: Any, y: Any) -> Any:
    """log Γ(a + y) − log Γ(a) − y log a, without cancellation when a is large."""
    shifted = a + _SHIFT
    steps = 1.0
    for i in range(_SHIFT):
        steps = steps * (1 + y / (a + i))
    stirling = (shifted + y - 0.5) * xp.log1p(y / shifted) - y + _stirling_tail(shifted + y) - _stirling_tail(shifted)
    return stirling + y * xp.log1p(_SHIFT / a) - xp.log(steps)


def stirling_error(xp: ModuleType, a: Any) -> Any:
    """log Γ(a) less Stirling's formula for it."""
    steps = sum(xp.log1p(i / a) for i in range(1, _SHIFT))
    return _stirling_tail(a + _SHIFT) + (a + _SHIFT - 0.5) * xp.log1p(_SHIFT / a) - _SHIFT - steps


def _stirling_tail(x: Any) -> Any:
    r = 1 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))


def log_gamma_share(xp: ModuleType, a: Any, log_x: Any) -> Any:
    """The log of the regularised lower incomplete gamma function. Where that is tiny, a continued fraction gives it."""
    x = xp.exp(log_x)
    far = a - x > 6 * xp.sqrt(x)
    small, fraction = xp.where(far, x, 0), 0.0
    for i in range(_FRACTION_TERMS, 0, -1):
        fraction = i * small / (a + i - small + fraction)
    tiny = a * log_x - x - special_functions(xp).gammaln(a) - xp.log(a - small + fraction)
    return xp.where(far, tiny, xp.log(special_functions(xp).gammainc(a, xp.where(far, a, x))))


def log_gamma_rest(xp: ModuleType, a: Any, log_x: Any) -> Any:
    """The same of the upper one."""
    x = xp.exp(log_x)
    far = x - a > 3 * xp.sqrt(x)
    large, fraction = xp.where(far, x, 2 * a + 10), 0.0
    for i in range(_FRACTION_TERMS, 0, -1):
        fraction = i * (a - i) / (large - a + 2 * i + 1 + fraction)
    tiny = a * log_x - x - special_functions(xp).gammaln(a) - xp.log(large - a + 1 + fraction)
    return xp.where(far, tiny, xp.log1p(-special_functions(xp).gammainc(a, xp.where(far, a, x))))


def special_functions(xp: ModuleType) -> Any:
    if xp is np:
        from scipy import special
    else:
        from jax.scipy import special  # type: ignore[no-redef]
    return special
