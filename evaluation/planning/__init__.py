"""Real histories: backtests."""
