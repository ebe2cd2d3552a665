"""The scoreboard, which judges the localizer from outside; docs/results.md has its rules.

It imports nothing of `kf_localization`. It writes bags, runs `kfloc replay` on them, and reads the
files that a user would get, so no fault of the package's can hide in its own judge.

    command.py, totals.py          the command line, and what it prints
    real.py, drives.py, robots.py  the rules for recordings, scripted drives and random robots
    limits/                        each recording's and each drive's own limits
    scoring.py                     the maths: errors against the truth
    kfloc.py, bags.py, cache.py    running the product, reading bags, and keeping generated ones
    write_bag.py                   writes one generated drive, to look at a failure
    generators/                    the simulated drives
"""
