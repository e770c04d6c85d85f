"""One-factor affine intensities: CIR, jump-CIR, Gamma-OU and IG-OU."""
