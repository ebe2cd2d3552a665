"""Reads bags of every format, as far as they can be read."""
