"""report.html: one offline page, in which a run can be explored."""

BLUE = '#1f6fd0'
GREY = '#858585'
RED = '#d62728'
ORANGE = '#e8890c'
GREEN = '#2a9d55'
BLACK = '#111111'
PURPLE = '#8a4fc7'
TEAL = '#17a2b0'
