"""Errors, files and the interpreter: what every other part may need."""
