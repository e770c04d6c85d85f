"""The value, the sensitivities and the daily profit of CDS positions, in the ISDA Standard Model."""
