"""What is wrong, in plain words: each input's record, the checkup, and every warning."""
