"""All that only an earlier release's files need."""
