"""All the simulations of one scenario. `campaign.py` runs them, and the rest say what each is asked."""
