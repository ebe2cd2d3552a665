"""The estimator: a bank of extended Kalman filters, with its history and its output.

It names no sensor and no drive; `parts` says what it asks of them. From the inside out:

    layout, hypotheses   which states there are, and which failure modes
    gaussian, belief     one filter's Gaussian; the whole bank, and its measurement update
    prediction           the bank's time update
    snapshot             the belief at one time, and every operation that may change it
    search               finding the pose, where a Kalman filter cannot
    timeline, localizer  events in the order of their stamps, run again when one comes late
    output               the estimate that is published, with its `limiter` and `allowances`
"""
