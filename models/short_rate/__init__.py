"""The CIR++ short rate, with its bonds and caps."""
