"""The manifoldfp command."""
