"""What the columns of option quotes mean."""
