# Richter 2020, model A: the masked LSTM encoder-decoder. Its input's length gives the life away.
defaults:
  - training: default
  - _self_

_target_: batdl.catalog.EncoderDecoderModel
net:
  _target_: batdl.catalog.EncoderDecoder
  _partial_: true
  layers: 3
  units: 64
  dropout: 0.5
  activation: linear    # or relu
  tied_cycles: 10       # 1 in the thesis
  centred: true         # false in the thesis
max_steps: 120          # minutes of each charge
max_cycles: 1070
temperature: true       # read it, if every training cell has it
soh_reference: nominal  # or maximum, as in the thesis
stretched_copies: 270   # 0 in the thesis
stretch: 1.3
training:
  epochs: 100
  batch_size: 16
  validate_every: 5
  gradient_clip: 1.0
  optimizer:
    lr: 0.006
