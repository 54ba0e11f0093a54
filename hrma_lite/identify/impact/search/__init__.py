"""Stage 5: the search for the poles of one subband."""
