"""The stages that run through time: regimes and backtests."""
