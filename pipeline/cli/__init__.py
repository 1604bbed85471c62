"""What knows Hydra or the terminal."""
