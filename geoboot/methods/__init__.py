"""How the error of an estimate is found."""
