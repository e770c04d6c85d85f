"""The terms and payoffs of contracts."""
