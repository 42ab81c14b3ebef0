"""What can be told of a Markov chain from its rates alone, without solving anything."""
