# Shared by Han's five networks, so that they are compared on equal terms.
defaults:
  - default
  - _self_

optimizer:
  _target_: torch.optim.AdamW
  lr: 0.006
  weight_decay: 0.01
  fused: true
