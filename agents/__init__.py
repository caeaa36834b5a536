"""Controllers for RaceTrack-v0."""
