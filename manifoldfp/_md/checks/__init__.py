"""Whether a fitted model is to be believed."""
