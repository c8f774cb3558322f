# A network that reads a whole campaign at once. It is pretrained on simulated campaigns, and needs
# no fitting. Score it with ages=[400,800]; without them it is scored at early_cycles.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.CampaignTransformer
weights: pretrained  # or a saved model's folder; null starts from a new net
net:                 # its sizes count only with weights=null
  _target_: batdl.catalog.CampaignNet
  _partial_: true
  width: 96
  pair_width: 48
  layers: 3
  heads: 4

# See experiment=finetune and experiment=pretrain.
fit_network: false
simulated_share: 0.5  # of the batches; the rest are drawn from the training cells
steps: 20             # batches in an epoch
data_workers: 0       # processes that make them
training:
  epochs: 15
  batch_size: 200     # cells forecast in a batch
  validate_every: 1
  gradient_clip: 1.0
  optimizer:
    lr: 0.0003
