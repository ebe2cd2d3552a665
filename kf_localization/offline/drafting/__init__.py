"""`kfloc init`: a first parameter file from what a bag shows."""
