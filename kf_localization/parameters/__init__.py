"""How parameters are declared, checked and read."""
