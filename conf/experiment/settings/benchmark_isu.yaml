# @package _global_
early_cycles: 25  # days: up to five check-ups
eol_fraction: 0.8
eol_reference: nominal
