"""Bytes in and out, whatever they mean: files, pipes, gzip and BGZF."""
