"""Simulating, fitting and training on a project folder."""
