"""`kfloc tune`: fits parameters to recorded drives."""
