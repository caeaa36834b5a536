"""What a controller is, for any system: it takes observations, plans, and can be copied."""
