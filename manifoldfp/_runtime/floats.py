"""Shared constants: above all the range of float64, as the rest of the package allows for it."""

# The log of a density beside its peak, below which it counts as none. exp(−600) is 1e-261, which
# leaves room to multiply by rates and volumes in any units before anything underflows.
LEAST_LOG = -600.0
LARGEST_EXPONENT = 700.0  # exp of this, and of minus this, is still a normal number
TINY = 1e-300  # added to a denominator that may be zero
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and fall in step with no lattice
