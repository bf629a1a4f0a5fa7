"""What a sequencing experiment can be expected to give, before it is run."""
