"""The policies that read a problem's solution."""
