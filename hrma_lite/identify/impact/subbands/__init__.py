"""Stage 2: the partition of the spectrum, and the decimated subbands that are fitted."""
