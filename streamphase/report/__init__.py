"""A run as one HTML page that needs nothing else. Only `--report` imports this."""
