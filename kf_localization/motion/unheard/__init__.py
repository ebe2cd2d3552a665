"""Dead reckoning while the wheels send nothing, and catching up when they speak again."""
