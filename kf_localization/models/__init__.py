"""Planar and spatial geometry with their Jacobians, and geodesy. No state is kept here."""
