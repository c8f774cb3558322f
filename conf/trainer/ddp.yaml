# One process for each GPU, or CPU processes where there is no GPU.
defaults:
  - default
  - _self_

devices: 2
strategy: ddp_spawn
