"""What `init` writes: a proposed source for each kind of file in the inbox."""
