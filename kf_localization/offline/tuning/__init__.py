"""`kfloc tune`: what hindsight and truth add to the filter's own learning."""
