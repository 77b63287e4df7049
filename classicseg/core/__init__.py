"""The volume type, segments, parameters, errors, progress, limits and threads."""
