"""Tools for a planner's own sales: today's order list, and backtests. They need the extra `data`."""
