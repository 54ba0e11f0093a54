"""Stage 1: the free decay of each hit."""
