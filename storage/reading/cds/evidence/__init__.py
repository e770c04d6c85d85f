"""What shows that numbers are CDS quotes, or that they are something else: words, sizes and relations."""
