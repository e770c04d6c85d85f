"""Swaption engines and Black's formula."""
