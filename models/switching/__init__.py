"""Square-root intensities whose parameters follow a Markov chain."""
