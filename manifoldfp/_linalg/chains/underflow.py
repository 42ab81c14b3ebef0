"""Whether underflow can have harmed a solve.

It perturbs rates by 1e-308, and so an answer by that much times the time to absorption.
"""

from ..._runtime.types import Array
from .chain import Chain

_LONGEST_SAFE_TIME = 1e280
_UNDERFLOW, _NEGLIGIBLE = 1e-307, 1e-270


def times_in_range(chain: Chain, times: Array) -> bool:
    """Whether a factor that gave these times to absorption was unharmed, in norm."""
    return bool(times.max() < _LONGEST_SAFE_TIME / chain.size / max(chain.exit_rates.max(), 1.0))


def values_unharmed(chain: Chain, values: Array, times: Array, scale: float) -> bool:
    """The same for each of `values`, which are at most `scale`, however small it is.

    A trap multiplies a flux that was lost to underflow by the time that it holds on to it.
    """
    if not times_in_range(chain, times):
        return False
    errors = times * (_UNDERFLOW * chain.size * max(chain.exit_rates.max(), 1.0))
    doubtful = errors > _NEGLIGIBLE
    return bool((errors[doubtful] * scale <= 1e-13 * values[doubtful]).all())
