"""What compiled code is built from: random bits, jump tables and orbits."""
