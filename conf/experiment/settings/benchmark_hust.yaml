# @package _global_
early_cycles: 100
eol_fraction: 0.8
eol_reference: nominal
