"""`batdl forecast`: a lab's campaign in progress, from its cells to what can stop."""
