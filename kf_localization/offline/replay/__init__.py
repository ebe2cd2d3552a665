"""`kfloc replay`: feeds a bag to the pipeline, and writes what comes out."""
