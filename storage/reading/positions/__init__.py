"""What the columns of a book of CDS positions mean."""
