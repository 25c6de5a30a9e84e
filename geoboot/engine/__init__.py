"""Binds a statistic to each group of the data, and solves it with a method."""
