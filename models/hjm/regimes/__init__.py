"""The Hull-White model with regimes of volatility."""
