"""The classroom: a temporary workspace for each pupil, beside the unit's own station."""
