"""Stage 4: the log odds and the uncertainty of fitted poles."""
