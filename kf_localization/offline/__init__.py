"""Bags, replay, reports and tuning. None of it needs ROS."""
