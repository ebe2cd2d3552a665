"""What the launch files are made of. They import it in the process of `ros2 launch`."""
