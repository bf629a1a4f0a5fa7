"""The model of reads above ploidy 2, where a site has many arrangements and not just two."""
