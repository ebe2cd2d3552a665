"""Decides each message's time. All values here are nanoseconds."""
