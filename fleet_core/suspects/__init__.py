"""Scores for left vertices by their partners, and rings that act in lockstep."""
