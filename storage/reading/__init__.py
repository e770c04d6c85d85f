"""Reading quote and rate files as vendors and people save them."""
