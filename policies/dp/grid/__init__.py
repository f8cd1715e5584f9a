"""The table over two numbers, the stock and a sum of forecasts, for normal and lognormal demand."""
