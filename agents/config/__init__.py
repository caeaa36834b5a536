"""Settings: how one is declared, named and changed."""
