"""Features of a customer on a date, computed only from what had been posted by then."""
