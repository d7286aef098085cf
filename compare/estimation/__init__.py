"""From observations to intervals, and how long to simulate. No analytic value enters here."""
