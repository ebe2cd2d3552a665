"""What one run hands to the next."""
