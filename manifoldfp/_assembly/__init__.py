"""From cells and fields to a rate matrix."""
