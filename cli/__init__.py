"""The qbdlab command."""
