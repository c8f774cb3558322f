"""The public campaigns: each is downloaded, checked and converted to cells once."""
