"""Walk-forward tests of whatever gives a price, against naive rivals."""
