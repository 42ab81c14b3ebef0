"""What surfaces, solids and networks share: they are all made of simplices."""
