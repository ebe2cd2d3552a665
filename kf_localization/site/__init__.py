"""What is known of the place, which all sensors share: its datum and its map."""
