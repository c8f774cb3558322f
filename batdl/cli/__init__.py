"""Argument handling for the `batdl` command."""
