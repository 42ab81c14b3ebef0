"""Errors, compilation, threads and memory: what every other layer stands on."""
