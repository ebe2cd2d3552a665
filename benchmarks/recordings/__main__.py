"""Fetches and converts the public recordings; docs/recordings.md is the manual."""

import sys

from benchmarks.recordings.command import main
from benchmarks.recordings.converters import CATALOGUE

sys.exit(main(CATALOGUE))
