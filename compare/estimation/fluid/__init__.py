"""The simulation of a fluid queue, whose intervals hold for any distribution within a known range."""
