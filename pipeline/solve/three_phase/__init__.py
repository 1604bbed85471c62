"""The search on an unbalanced feeder, where nothing may rest on balanced physics."""
