"""The stage that values a book of CDS positions on every date."""
