"""A project folder: its paths, its settings, and the frame of every change to its store."""
