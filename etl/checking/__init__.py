"""Whether each line is a row, and whether the rows add up and mean what they seem to."""
