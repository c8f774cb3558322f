"""Chapman's three networks, up to their last layer: a life or power-law head follows.

An encoder is built from `shapes`, the shape of one sample of each input. It is called with those
inputs and returns (B, width).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from batdl.errors import BatdlError
from batdl.nets.lstm import full_precision
from batdl.nets.scaling import Standardize

Shapes = Sequence[Sequence[int]]


class MLP(nn.Module):
    """Fully connected layers over all the inputs, flattened and joined."""

    def __init__(self, shapes: Shapes, hidden_sizes: Sequence[int] = (128,)) -> None:
        super().__init__()
        self.layers = _dense(sum(map(math.prod, shapes)), hidden_sizes)

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.layers(_join(*inputs))


class LSTM(nn.Module):
    """The last state of an LSTM over the first input, (B, cycles, voltages), and the others."""

    def __init__(self, shapes: Shapes, hidden_size: int = 64, layers: int = 1) -> None:
        super().__init__()
        require_sizes(hidden_size=hidden_size, layers=layers)
        self.lstm = nn.LSTM(_curves(shapes)[1], hidden_size, layers, batch_first=True)

    def forward(self, curves: Tensor, *others: Tensor) -> Tensor:
        with full_precision(curves):  # many processors have no 16-bit LSTM
            return _join(self.lstm(curves)[0][:, -1], *others)


class CNN(nn.Module):
    """Convolution and max-pooling over the first input, (B, cycles, voltages), as an image.

    The flattened maps are joined with the other inputs, and pass through `hidden_sizes`.
    """

    def __init__(
        self,
        shapes: Shapes,
        channels: Sequence[int] = (4, 8),
        kernel_size: int = 3,
        hidden_sizes: Sequence[int] = (128,),
    ) -> None:
        super().__init__()
        require_sizes(channels=channels, kernel_size=kernel_size)
        layers: list[nn.Module] = []
        for before, after in pairwise([1, *channels]):
            convolution = nn.Conv2d(before, after, kernel_size, padding="same")
            layers += [convolution, nn.MaxPool2d(2, ceil_mode=True), nn.ReLU()]
        self.image = nn.Sequential(*layers)
        pixels = math.prod(math.ceil(side / 2 ** len(channels)) for side in _curves(shapes))
        width = [1, *channels][-1] * pixels + sum(map(math.prod, shapes[1:]))
        self.layers = _dense(width, hidden_sizes)

    def forward(self, curves: Tensor, *others: Tensor) -> Tensor:
        return self.layers(_join(self.image(curves.unsqueeze(1)), *others))


class ScaledEncoder(nn.Module):
    """Standardises the named inputs of a batch and encodes them; with no encoder, joins them.

    Attributes:
        width: The length of an encoding.
    """

    def __init__(
        self, encoder: Callable[..., nn.Module] | None, shapes: Mapping[str, Sequence[int]]
    ) -> None:
        super().__init__()
        self.names = list(shapes)
        self.scales = nn.ModuleList(Standardize(shape[-1]) for shape in shapes.values())
        self.net = (
            MLP(list(shapes.values()), ()) if encoder is None else encoder(list(shapes.values()))
        )
        with torch.no_grad():
            blank = {name: torch.zeros(2, *shape) for name, shape in shapes.items()}
            self.width: int = self.eval()(blank).shape[1]
        self.train()

    def fit_scales(self, train: Mapping[str, Tensor]) -> None:
        for name, scale in zip(self.names, self.scales, strict=True):
            assert isinstance(scale, Standardize)
            samples = train[name]
            scale.fit(samples)
            if samples.ndim > 2:  # one scale for a whole image, lest its quiet parts become noise
                scale.std.copy_(Standardize().fit(samples - scale.mean).std)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        scaled = (scale(batch[name]) for name, scale in zip(self.names, self.scales, strict=True))
        return _join(self.net(*scaled))


def require_sizes(**settings: int | Sequence[int]) -> None:
    """Refuse a size, or a list of sizes, that no layer can have."""
    for name, value in settings.items():
        sizes = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(size, int) and size > 0 for size in sizes):
            raise BatdlError(f"The setting {name} takes positive whole numbers, not {value}.")


def _curves(shapes: Shapes) -> Sequence[int]:
    if len(shapes[0]) != 2:
        raise BatdlError("This encoder reads curves. Put `curves` first in model.inputs.names.")
    return shapes[0]


def _join(*tensors: Tensor) -> Tensor:
    return torch.cat([tensor.flatten(1).float() for tensor in tensors], dim=1)


def _dense(inputs: int, sizes: Sequence[int]) -> nn.Sequential:
    require_sizes(hidden_sizes=sizes)
    layers: list[nn.Module] = []
    for before, after in pairwise([inputs, *sizes]):
        layers += [nn.Linear(before, after), nn.ReLU()]
    return nn.Sequential(*layers)
