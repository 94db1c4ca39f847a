"""The refresh, the command line and the demo bank."""
