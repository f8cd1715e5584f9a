"""The exact optimum of any system under count demand, over the states that it can reach."""
