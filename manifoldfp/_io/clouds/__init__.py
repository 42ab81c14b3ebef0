"""Point-cloud files. `sources` lists the formats."""
