"""Tracks, and their errors against the truth."""
