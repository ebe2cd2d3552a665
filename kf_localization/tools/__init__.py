"""The `kfloc` command, the demo and the parameter reference."""
