"""Plain networks and losses: from tensors to tensors."""
