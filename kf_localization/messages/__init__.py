"""Wire formats, records, stamps and frames: what comes before a message is a measurement."""
