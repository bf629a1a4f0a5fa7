"""The three aligners: a pair HMM for a window, and two that align a read to a graph."""
