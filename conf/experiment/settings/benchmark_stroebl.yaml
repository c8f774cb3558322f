# @package _global_
early_cycles: 120  # equivalent full cycles: two to five check-ups
eol_fraction: 0.95  # no cell fell to 80%
eol_reference: nominal
