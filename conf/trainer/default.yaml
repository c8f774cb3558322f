# Uses a GPU if there is one.
_target_: batdl.catalog.Hardware
accelerator: auto
devices: 1
strategy: auto
precision: 32-true  # bf16-mixed or 16-mixed for mixed precision
threads: 1          # for each fit; results can differ in the last digits between values
checkpoint_every_s: 30.0
