"""The CIR++ short rate: bonds, caps, and the fit to cap quotes."""
