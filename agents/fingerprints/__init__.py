"""Descriptions of settings that stay the same across releases, by which stored work is known."""
