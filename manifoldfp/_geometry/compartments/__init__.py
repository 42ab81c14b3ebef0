"""Domains that regions divide: interfaces, piecewise fields and membranes."""
