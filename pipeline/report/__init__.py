"""What a run leaves behind: files, MLflow records, pages and comparisons."""
