"""Keeps BLAS to one thread: on matrices this small its workers only burn CPU."""

import os


def limit_blas_threads() -> None:
    """Take effect only if called before NumPy is first imported."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')
