"""Checks of arrays, numbers and sizes."""
