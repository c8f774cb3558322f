# No callback but the one that keeps the best weights and last.ckpt.
{}
