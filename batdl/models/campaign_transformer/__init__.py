"""`model=campaign_transformer`: a pretrained network that reads a whole campaign at once."""
