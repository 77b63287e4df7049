"""CSF, grey and white matter, built on brain extraction and the robust estimators."""
