"""Benchmarks, run from a checkout with `make bench`."""

from kf_localization.runtime import limit_blas_threads

limit_blas_threads()
