# Yao 2022: a GRU autoencoder for each feature series, and a regressor on their codes.
defaults:
  - head: elastic_net  # model/head=gaussian_process or model/head=svr
  - training: default
  - _self_

_target_: batdl.catalog.AutoencoderModel
input_set: auto  # paper, campaign, or whichever the cells have
# With resistance and temperature, the paper adds log_delta_resistance, delta_max_temperature
# and log_var_delta_temperature.
channels: [log_var_delta_q, log_min_delta_q]
select: true
net:
  _target_: batdl.catalog.GRUAutoencoders
  _partial_: true
  codes: 3
  hidden_size: 8
  cycles_per_step: 5
training:
  epochs: 200
  cosine_decay: false
  optimizer:
    weight_decay: 0.0
