"""Regions, tilings, block origins and window sums."""
