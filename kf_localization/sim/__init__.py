"""A seeded robot and its noisy sensors. It runs without ROS."""
