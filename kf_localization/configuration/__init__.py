"""From a user's values to checked settings, for the registered drives and sensors."""
