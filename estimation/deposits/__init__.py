"""Sleepy deposits, after Egan, Hortaçsu, Kaplan, Sunderam and Yao."""

from .fitting import fit, fit_frames

__all__ = ["fit", "fit_frames"]
