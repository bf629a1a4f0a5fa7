"""SDhaP: semidefinite programming, for any ploidy."""
