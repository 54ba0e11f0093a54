"""Stage 6: the modes of all subbands, with their shapes and diagnostics."""
