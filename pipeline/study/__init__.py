"""A study: from a network and options to a checked result and a switching plan."""
