"""What every part needs: checks on settings, files, locks, optional imports, fonts and plots."""
