"""Sweeps: which jobs there are, what one job does, and where it runs."""
