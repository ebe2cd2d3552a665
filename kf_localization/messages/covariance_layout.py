"""Where the entries lie in the covariances of ROS messages, which are flat and row by row.

Entry (row, column) of an n by n matrix has the index n * row + column. The axes of a 3 by 3 matrix
are x, y and z. Those of a 6 by 6 one go on with the rotations about x, y and z.
"""

Indices = tuple[int, int, int]

DIAGONAL_3: Indices = 0, 4, 8
"""The variances of x, y and z in a 3 by 3 matrix."""
XX_XY_YY_3: Indices = 0, 1, 4
"""The covariance of x and y in a 3 by 3 matrix."""
YX_3 = 3
"""The mirror image of xy in a 3 by 3 matrix."""
ZZ_3 = 8
"""The variance of z in a 3 by 3 matrix."""

LINEAR_DIAGONAL_6: Indices = 0, 7, 14
"""The variances of x, y and z in a 6 by 6 matrix."""
ANGULAR_DIAGONAL_6: Indices = 21, 28, 35
"""The variances of the three rotations in a 6 by 6 matrix."""
PLANAR_DIAGONAL_6: Indices = 0, 7, 35
"""The variances of x, y and yaw in a 6 by 6 matrix."""
XX_XY_YY_6: Indices = 0, 1, 7
"""The covariance of x and y in a 6 by 6 matrix."""
YX_6 = 6
"""The mirror image of xy in a 6 by 6 matrix."""
YAW_YAW_6 = 35
"""The variance of the yaw in a 6 by 6 matrix."""
