"""From simulation files to `Samples`, or to a free energy on cells."""
