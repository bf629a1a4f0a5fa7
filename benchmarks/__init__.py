"""The measurements that the docs quote. They are run from a checkout, and not installed."""
