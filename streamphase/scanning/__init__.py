"""Opening a job's inputs and scoring their reads, for phasing and for tagging alike."""
