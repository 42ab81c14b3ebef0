"""Questions about a generator."""
