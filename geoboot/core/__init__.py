"""Sites, samples, errors, random streams and workers."""
