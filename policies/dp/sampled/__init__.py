"""The table over the stock and a grid of sampled states, for any demand at all."""
