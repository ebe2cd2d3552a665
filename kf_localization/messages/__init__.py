"""From ROS messages, live or out of a bag, to checked measurements and on to estimates."""
