"""What a store says: the terminal summary and the HTML report."""
