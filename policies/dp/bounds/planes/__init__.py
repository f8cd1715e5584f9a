"""A lower bound for lost sales with a lead time, by cutting planes. `bound.py` explains it."""
