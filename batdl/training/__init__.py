"""The base LightningModule, the Trainer, callbacks and devices."""
