"""Labels put back on numbers."""
