"""What the columns of cap quotes mean."""
