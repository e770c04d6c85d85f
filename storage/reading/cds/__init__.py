"""What the columns of CDS quotes mean."""
