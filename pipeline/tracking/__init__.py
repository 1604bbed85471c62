"""What is known about a run, and its place in MLflow."""
