"""How an agent finds its env's race, and keeps up when that changes."""
