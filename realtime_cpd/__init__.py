"""Arrays in, results out: transforms, decompositions, tracking and decoding."""
