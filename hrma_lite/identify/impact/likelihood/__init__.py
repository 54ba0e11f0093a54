"""Stage 3: the statistical model of one subband, and its marginal likelihood."""
