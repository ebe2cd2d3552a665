"""Benchmarks, run from a checkout with `make bench`."""

from kf_localization.threads import limit_blas_threads

limit_blas_threads()
