"""LightningDataModules: from features to batched tensors."""
