# @package _global_
# Trains the campaign transformer further on your own cells, mixed with simulated campaigns.
defaults:
  - override /model: campaign_transformer

model:
  fit_network: true
