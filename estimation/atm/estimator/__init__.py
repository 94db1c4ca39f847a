"""From the data to estimates, their intervals and their checks."""
