"""A generator as the matrices of the Markov-chain world."""

import numpy as np
from scipy import sparse

from .._assembly.generator import Generator, process_of
from .._linalg.chains.classes import jump_graph
from .._runtime.checks import positive_number
from .._runtime.memory import require_memory
from .._runtime.tasks import progress
from .._runtime.types import Array

_MOST_DENSE_CELLS = 10_000
_TAYLOR_TERMS = 16  # for a step of at most half a jump, the rest is below rounding


def jump_chain(q: Generator) -> tuple[Array, sparse.csr_array]:
    """How often each cell is left, and for where.

    Parameters
    ----------
    q : Generator
        The process.

    Returns
    -------
    rates : (n,) array
        λ_i = −Q_ii.
    probabilities : (n, n) sparse array
        P_ij = Q_ij/λ_i. A cell that is never left has P_ii = 1.

    See Also
    --------
    sample_paths : Walks by these rules.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    >>> rates, P = mfp.jump_chain(mfp.Generator([[0, 1, 3], [2, 0, 0], [1, 1, 0]]))
    >>> rates, P.toarray()[0]
    (array([4., 2., 2.]), array([0.  , 0.25, 0.75]))
    """
    chain = process_of(q).chain
    rates = chain.exit_rates.copy()
    jumps = jump_graph(chain.pattern)
    jumps.data /= np.repeat(rates, np.diff(jumps.indptr))
    return rates, sparse.csr_array(jumps + sparse.diags_array(1.0 * (rates == 0)))


def step_time(q: Generator, dt: float) -> float:
    """The time that one step of `step_matrix` stands for."""
    fastest = process_of(q).chain.exit_rates.max()
    return float(1 / (1 / positive_number(dt, "dt") + fastest))


def step_matrix(q: Generator, dt: float) -> sparse.csr_array:
    """The paper's discrete-time chain K̃ = I + dt·Q/(1 + a·dt), where a is the largest exit rate.

    Parameters
    ----------
    q : Generator
        The process.
    dt : float
        The paper's Δt.

    Returns
    -------
    (n, n) sparse array
        Probabilities, whose rows sum to 1. Its stationary masses are those of `q`.

    See Also
    --------
    iterate : Applies it again and again.
    transition_matrix : The exact probabilities at a lag.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    >>> mfp.step_matrix(mfp.Generator([[-1, 1], [3, -3]]), 1.0).toarray()
    array([[0.75, 0.25],
           [0.75, 0.25]])
    """
    tick = step_time(q, dt)
    chain = process_of(q).chain
    exits = chain.exit_rates
    staying = (1 / dt + (exits.max() - exits)) * tick  # 1 − λ·tick, without its cancellation
    return sparse.csr_array(jump_graph(chain.pattern) * tick + sparse.diags_array(staying))


def transition_matrix(q: Generator, lag: float) -> Array:
    """exp(lag·Q) as a dense array, for a model of up to 10,000 cells. deeptime accepts it.

    It is summed and squared from non-negative terms, so small probabilities are accurate too.

    Parameters
    ----------
    q : Generator
        The process.
    lag : float
        A time.

    Returns
    -------
    (n, n) array
        The probability of being in cell j at that time after being in cell i.

    See Also
    --------
    evolve : One start, on any number of cells.

    Examples
    --------
    A state that is left for good at the rate 1 is still held with probability ¼ after log 4:

    >>> mfp.transition_matrix(mfp.Generator([[-1, 1], [0, 0]]), np.log(4))
    array([[0.25, 0.75],
           [0.  , 1.  ]])
    """
    # SciPy's expm subtracts, and so is accurate only beside the largest entry.
    process = process_of(q)
    count = len(q)
    span = positive_number(lag, "lag")
    if count > _MOST_DENSE_CELLS:
        raise ValueError(
            f"a transition matrix is dense, and {count:,} cells are too many; use coarser cells, "
            "or the sparse step_matrix"
        )
    require_memory(32.0 * count**2, f"a transition matrix of {count:,} cells", "use fewer cells")
    fastest = process.chain.exit_rates.max() or 1.0
    squarings = max(0, int(np.ceil(np.log2(fastest) + np.log2(span))) + 2)
    tick = step_time(q, 1 / fastest)
    step = step_matrix(q, 1 / fastest) * (np.ldexp(span, -squarings) / tick)
    matrix = np.eye(count)
    for order in range(_TAYLOR_TERMS, 0, -1):
        matrix = step @ matrix / order
        matrix[np.diag_indices(count)] += 1
    with progress("squaring", squarings) as bar:
        for _ in range(squarings):
            matrix /= matrix.sum(axis=1, keepdims=True)
            matrix = matrix @ matrix
            bar.update()
    return matrix / matrix.sum(axis=1, keepdims=True)
