"""Simulated drives whose motion and error models owe nothing to the package's own simulator.

Each function in `mishaps`, `setups`, `sites` and `long_drives` builds one drive from a seed, and
`random_robots` draws a whole robot from one. A seed always gives the same bag, so the order in
which random numbers are drawn matters: a change to it changes the published figures.

Complex numbers stand for plane vectors, x + iy, so that multiplying by exp(i yaw) turns one.
Units are SI, but stamps and arrival times are integer nanoseconds.
"""
