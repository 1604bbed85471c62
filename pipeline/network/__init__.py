"""The network, its graph and its AC power flow. Nothing here knows of solvers."""
