"""The filter: its belief, its history, its output and its health, whatever the robot has."""
