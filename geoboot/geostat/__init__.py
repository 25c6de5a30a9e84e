"""Covariance models, variograms, kriging and simulation."""
