"""The audit of a radiality formulation, with its figure."""
