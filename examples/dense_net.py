"""A new network for the ten-point trajectory task: dense layers over the averaged sequences."""

import torch
from torch import Tensor, nn

from batdl.nets.blocks import SegmentMeans


class DenseNet(nn.Module):
    def __init__(self, inputs: int, points: int, segments: int = 4, hidden_size: int = 32) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            SegmentMeans(segments),  # adaptive pooling, in a form that Apple's GPUs take
            nn.Flatten(),
            nn.Linear(inputs * segments, hidden_size),
            nn.Tanh(),
        )
        self.head = nn.Linear(hidden_size + points, points)

    def forward(self, sequences: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        """(B, inputs, cycles) and (B, points) -> a value for each point, and an encoding."""
        encoding = self.encoder(sequences)
        return self.head(torch.cat([encoding, levels], dim=1)), encoding
