"""Trinomial trees in the intensity and the short rate (Weckend 2014, chapter 5)."""
