"""What the matrices of a law or model must satisfy: signs, row sums, and a single closed class."""
