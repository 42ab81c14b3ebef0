"""What every question goes through: how it is solved, and how its answer is checked."""
