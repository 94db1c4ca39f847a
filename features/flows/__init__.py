"""What each transaction is.

`cases` sorts the rows into those that are alike, and `judging` decides each case by itself.
`returns` and the links find the rows that undo or complete each other, and `table` joins it all.
"""
