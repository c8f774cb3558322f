"""Han's TM-Seq2Seq and its four rivals.

Each is built with the sizes `inputs` and `points`. It maps sequences (B, inputs, T) and capacity
levels (B, points) to the scaled log cycle at each level (B, points) and an encoding (B, H).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from batdl.nets.blocks import SegmentMeans, strided_convolutions


class Seq2Seq(nn.Module):
    """Strided CNN, SE block, GRU encoder, and a GRU decoder that is fed the capacity levels.

    With no `channels` and no SE block it is the plain sequence-to-sequence rival.
    """

    def __init__(
        self,
        inputs: int,
        points: int,
        channels: Sequence[int] = (16, 32),
        kernel_size: int = 5,
        stride: int = 3,
        squeeze_excite: bool = True,
        hidden_size: int = 32,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.front = strided_convolutions(inputs, channels, kernel_size, stride, squeeze_excite)
        self.dropout = nn.Dropout(dropout)
        self.encoder = nn.GRU([inputs, *channels][-1], hidden_size, batch_first=True)
        self.decoder = nn.GRU(1, hidden_size, batch_first=True)
        self.head = nn.Linear(hidden_size, 1)

    def forward(self, sequences: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        _, encoding = self.encoder(self.dropout(self.front(sequences)).transpose(1, 2))
        decoded, _ = self.decoder(levels.unsqueeze(-1), encoding)
        return self.head(decoded).squeeze(-1), encoding[0]


class PooledCnn(nn.Module):
    """Convolutions with pooling, then dense layers over the result and the capacity levels."""

    def __init__(
        self,
        inputs: int,
        points: int,
        channels: Sequence[int] = (16, 32),
        kernel_size: int = 5,
        segments: int = 6,
        hidden_size: int = 32,
    ) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after in pairwise([inputs, *channels]):
            layers += [
                nn.Conv1d(before, after, kernel_size, padding=kernel_size // 2),
                nn.ReLU(),
                nn.MaxPool1d(2, ceil_mode=True),
            ]
        self.encoder = nn.Sequential(
            *layers,
            SegmentMeans(segments),
            nn.Flatten(),
            nn.Linear(channels[-1] * segments, hidden_size),
            nn.ReLU(),
        )
        self.head = nn.Linear(hidden_size + points, points)

    def forward(self, sequences: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        encoding = self.encoder(sequences)
        return self.head(torch.cat([encoding, levels], dim=1)), encoding


class CnnLstm(nn.Module):
    """Strided CNN and an LSTM: CNN-BI-LSTM if `bidirectional`, SE-CNN-LSTM if `squeeze_excite`."""

    def __init__(
        self,
        inputs: int,
        points: int,
        channels: Sequence[int] = (16, 32),
        kernel_size: int = 5,
        stride: int = 3,
        squeeze_excite: bool = False,
        bidirectional: bool = False,
        hidden_size: int = 32,
    ) -> None:
        super().__init__()
        self.front = strided_convolutions(inputs, channels, kernel_size, stride, squeeze_excite)
        self.lstm = nn.LSTM(
            channels[-1], hidden_size, batch_first=True, bidirectional=bidirectional
        )
        self.head = nn.Linear(hidden_size * (1 + bidirectional) + points, points)

    def forward(self, sequences: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
        _, (last, _) = self.lstm(self.front(sequences).transpose(1, 2))
        encoding = last.transpose(0, 1).flatten(1)
        return self.head(torch.cat([encoding, levels], dim=1)), encoding
