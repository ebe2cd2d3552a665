"""Interpreter settings for the executables. A program that imports the filters keeps its own."""

import gc
import os


def limit_blas_threads() -> None:
    """Stop BLAS workers from spinning on small matrices. Call it before NumPy is imported."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ.setdefault(name, '1')


def collect_garbage_seldom() -> None:
    """Save the passes over short-lived tuples; the estimator makes no reference cycles."""
    gc.set_threshold(50_000)
