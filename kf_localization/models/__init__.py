"""Kinematics, sensor models with their Jacobians, and geodesy. No state is kept here."""
