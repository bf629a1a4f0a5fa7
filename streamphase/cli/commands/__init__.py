"""A module per subcommand, named after it, that defines `command`.

`--help` imports them all, so each imports numpy and the library inside its function only.
"""
