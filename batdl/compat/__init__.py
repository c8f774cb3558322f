"""All that only an earlier release's files, configs or imports need."""
