# @package _global_
# Liu 2021, Tables 2 to 4: the published split, five seeds.
defaults:
  - override /data: severson
  - override /split: paper
  - override /model: power_law

repeats: 5
