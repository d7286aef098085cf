"""What a scenario is made of: laws, models, measures and starts."""
