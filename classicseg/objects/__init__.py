"""One label for each nucleus or other blob of a stack."""
