"""report.html: one offline page, in which a run can be explored."""

BLUE, GREY, RED, ORANGE, GREEN = '#1f6fd0', '#858585', '#d62728', '#e8890c', '#2a9d55'
BLACK, PURPLE, TEAL = '#111111', '#8a4fc7', '#17a2b0'
