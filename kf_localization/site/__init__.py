"""What is known of the place, which all sensors share: the datum and the landmark map."""
