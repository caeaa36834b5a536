"""The controllers, one in each file."""
