"""Honest error bars on spatial data."""
