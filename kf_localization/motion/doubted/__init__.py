"""What is done when other sensors contradict the wheels."""
