"""Sparse linear algebra for rate matrices. Nothing here knows about geometry.

`chains` describes a rate matrix. `interface` says what a solver must offer, `direct` and
`iterative` offer it, and `solvers` chooses between them. `hitting`, `time` and `eigen` work through
that interface alone.
"""
