"""Multifrontal elimination without subtraction (Grassmann, Taksar and Heyman, 1985).

In the order of a solve: `dissection` or `metis` orders the states, `plan` is the symbolic
factorisation, `elimination` schedules the dense kernels of `fronts`, and `substitution` sweeps
through the factor. `solver` is all that the rest of the library sees.
"""
