# How a network is trained, unless its model's file says otherwise.
_target_: batdl.catalog.Training
epochs: 300
batch_size: null          # null: all training cells at once
validate_every: 10        # epochs; the best validated weights are kept
patience: null            # stop after this many epochs without a better validation loss
gradient_clip: null       # the greatest norm of the gradient
cosine_decay: true
scheduler: null           # any PyTorch scheduler, in place of cosine_decay
scheduler_interval: null  # step: after each batch, not after each epoch
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
  lr: 0.01
