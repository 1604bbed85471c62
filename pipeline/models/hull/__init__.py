"""The convex hull of each chain's choices, which `distflow` and `lpf` share."""
