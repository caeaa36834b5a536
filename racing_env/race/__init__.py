"""One race: its description, its step, its referee and what the car observes."""
