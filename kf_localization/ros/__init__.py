"""The two nodes. Only this package imports rclpy."""

from kf_localization.common.runtime import limit_blas_threads

limit_blas_threads()
