"""Least-loss radial reconfiguration of distribution networks, with a proof."""
