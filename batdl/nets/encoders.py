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
_AXES = ("cycles", "voltages")


class MLP(nn.Module):
    """Fully connected layers over all the inputs, flattened and joined."""

    def __init__(self, shapes: Shapes, hidden_sizes: Sequence[int] = (128,)) -> None:
        super().__init__()
        self.layers = _dense(sum(map(math.prod, shapes)), hidden_sizes)

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.layers(_join(*inputs))


class LSTM(nn.Module):
    """The last state of an LSTM over the first input, (B, cycles, voltages), and the others.

    Args:
        hidden_size: A list chains LSTMs of these sizes, each of `layers` layers.
        along: The axis that the LSTM steps along: `cycles` or `voltages`.
        dense_sizes: Fully connected layers that follow.
    """

    def __init__(
        self,
        shapes: Shapes,
        hidden_size: int | Sequence[int] = 64,
        layers: int = 1,
        along: str = "cycles",
        dense_sizes: Sequence[int] = (),
    ) -> None:
        super().__init__()
        require_sizes(hidden_size=hidden_size or 0, layers=layers, dense_sizes=dense_sizes)
        if along not in _AXES:
            raise BatdlError(f"The setting along must be cycles or voltages, not {along!r}.")
        self.axis = _AXES.index(along)
        sizes = [hidden_size] if isinstance(hidden_size, int) else hidden_size
        self.lstm, *upper = (
            nn.LSTM(before, after, layers, batch_first=True)
            for before, after in pairwise([_curves(shapes)[1 - self.axis], *sizes])
        )
        self.upper = nn.ModuleList(upper)
        self.layers = _dense(sizes[-1] + sum(map(math.prod, shapes[1:])), dense_sizes)

    def forward(self, curves: Tensor, *others: Tensor) -> Tensor:
        steps = curves.movedim(1 + self.axis, 1)
        with full_precision(curves):  # many processors have no 16-bit LSTM
            for lstm in (self.lstm, *self.upper):
                steps = lstm(steps)[0]
        return self.layers(_join(steps[:, -1], *others))


class CNN(nn.Module):
    """Convolution and max-pooling over the first input, (B, cycles, voltages), as an image.

    The flattened maps are joined with the other inputs, and pass through `hidden_sizes`.

    Args:
        padding: False trims the image's edges at each layer, as PyTorch's layers do by default.
    """

    def __init__(
        self,
        shapes: Shapes,
        channels: Sequence[int] = (4, 8),
        kernel_size: int = 3,
        hidden_sizes: Sequence[int] = (128,),
        padding: bool = True,
    ) -> None:
        super().__init__()
        require_sizes(channels=channels, kernel_size=kernel_size)
        layers: list[nn.Module] = []
        sides = _curves(shapes)
        for before, after in pairwise([1, *channels]):
            pad = padding or min(sides) <= kernel_size  # or nothing of a short window would be left
            convolution = nn.Conv2d(before, after, kernel_size, padding="same" if pad else "valid")
            layers += [convolution, nn.MaxPool2d(2, ceil_mode=pad), nn.ReLU()]
            sides = [(side + 1 if pad else side + 1 - kernel_size) // 2 for side in sides]
        self.image = nn.Sequential(*layers)
        width = [1, *channels][-1] * math.prod(sides) + sum(map(math.prod, shapes[1:]))
        self.layers = _dense(width, hidden_sizes)

    def forward(self, curves: Tensor, *others: Tensor) -> Tensor:
        image = curves.unsqueeze(3).permute(0, 3, 1, 2)  # channels last, which a CPU pools faster
        return self.layers(_join(self.image(image), *others))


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

    def fit_scales(self, train: Mapping[str, Tensor], centre_images: bool = True) -> None:
        for name, scale in zip(self.names, self.scales, strict=True):
            assert isinstance(scale, Standardize)
            samples = train[name]
            scale.fit(samples)
            if samples.ndim > 2:  # one scale for a whole image, lest its quiet parts become noise
                if not centre_images:
                    scale.mean.zero_()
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
