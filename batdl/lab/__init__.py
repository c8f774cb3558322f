"""The work of a battery lab: `batdl forecast`, `batdl predict` and `batdl whatif`."""
