"""What the columns of interest rates mean."""
