"""Benchmarks, run from a checkout with `make bench`.

This module imports nothing of the package, because the scoreboard inside it must not.
"""

import os

# BLAS workers would only spin on matrices this small. This must come before NumPy's import.
for _name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
    os.environ.setdefault(_name, '1')
