# Any argument of Lightning's Trainer can be added, as in +trainer.accumulate_grad_batches=2.
_target_: lightning.pytorch.Trainer
accelerator: auto   # a GPU, if there is one that works
devices: 1          # more than one trains each network with DDP
strategy: auto
precision: 32-true  # bf16-mixed or 16-mixed for mixed precision

# null leaves these to model.training, or to Lightning.
max_epochs: null
min_epochs: null
check_val_every_n_epoch: null
gradient_clip_val: null
accumulate_grad_batches: null
deterministic: null

# These three are batdl's own.
threads: 1  # for each fit; another number rounds differently
checkpoint_every_s: 30.0
stack: true  # many fits may train as one network, which is faster and rounds differently
