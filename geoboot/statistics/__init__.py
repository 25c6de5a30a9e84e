"""What is estimated: one file a family of statistics."""
