"""What a study does differently on an unbalanced feeder."""
