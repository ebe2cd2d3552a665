"""Benchmarks, run from a checkout with `make bench`."""

import sys
from pathlib import Path

from kf_localization.common.runtime import limit_blas_threads

limit_blas_threads()
sys.path.append(str(Path(__file__).parents[1] / 'test'))  # They score as the tests do.
