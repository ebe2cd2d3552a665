"""Landmarks: the map, its file, association, discovery and finding the robot."""
