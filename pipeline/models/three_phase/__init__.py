"""The problem on an unbalanced feeder, and the model of its three-phase loss."""
