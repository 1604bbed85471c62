"""Unbalanced feeders: their wiring by phase, and the OpenDSS engine that judges their states."""
