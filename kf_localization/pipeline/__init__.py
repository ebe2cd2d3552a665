"""All that the node and a replay share: from records to estimates, health and saved state."""
