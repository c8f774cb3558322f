"""Choosing the device: proving that a GPU works, and keeping a fit on the CPU away from CUDA."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from logging import getLogger
from typing import Any

import torch

from batdl.errors import BatdlError
from batdl.training.context import Hardware
from batdl.training.environment import environment_variable

log = getLogger(__name__)

_OTHER_BUILD = (
    "Update the NVIDIA driver, or install a PyTorch build that matches it, as in "
    "`make install TORCH_BUILD=cu126`."
)
_MEMORY_PER_WORKER = 3 * 2**30  # a limit, in bytes


def settle(hardware: Hardware) -> Hardware:
    """The same request with a device that is known to work, and a strategy that suits it."""
    accelerator, devices, strategy = _accelerator(hardware), hardware.devices, hardware.strategy
    if accelerator == "cpu" and hardware.accelerator == "auto" and not isinstance(devices, int):
        devices = 1  # it numbered GPUs
    if devices in ("auto", -1, "-1"):
        devices = torch.cuda.device_count() if accelerator == "cuda" else 1
    settled = replace(hardware, accelerator=accelerator, devices=devices)
    # Lightning's plain DDP starts the whole command again for each device, and a run cannot be
    # started twice. Spawned processes train the one network and end.
    if strategy == "auto" and _count(settled) > 1:
        strategy = "ddp"
    for launch in ("_fork", "_notebook", "_spawn"):
        strategy = strategy.replace(f"ddp{launch}", "ddp")
    if strategy.startswith("ddp"):
        strategy = strategy.replace("ddp", "ddp_spawn", 1)
    return replace(settled, strategy=strategy)


def device_name(settled: Hardware) -> str:
    """Such as "CPU", "2 × CPU" or "NVIDIA A100 (CUDA)"."""
    name = {"cpu": "CPU", "mps": "Apple GPU (MPS)"}.get(settled.accelerator, settled.accelerator)
    if settled.accelerator == "cuda":
        name = f"{torch.cuda.get_device_name(_gpus(settled)[0])} (CUDA)"
    return name if _count(settled) == 1 else f"{_count(settled)} × {name}"


def room_for_workers(settled: Hardware) -> int:
    """How many processes may share this GPU, by its free memory."""
    if settled.accelerator != "cuda":
        return 1
    return max(torch.cuda.mem_get_info(_gpus(settled)[0])[0] // _MEMORY_PER_WORKER, 1)


@contextmanager
def confined(settled: Hardware) -> Iterator[None]:
    """Hide CUDA from a fit on the CPU, and restore the global flags that a `Trainer` sets."""
    before, benchmark = _determinism(), torch.backends.cudnn.benchmark
    try:
        with _without_cuda(settled) if settled.accelerator == "cpu" else nullcontext():
            yield
    finally:
        if _determinism() != before:  # setting it imports PyTorch's compiler, which is slow
            torch.use_deterministic_algorithms(before[0], warn_only=before[1])
        torch.backends.cudnn.benchmark = benchmark


@contextmanager
def _without_cuda(settled: Hardware) -> Iterator[None]:
    """Where CUDA seems available, Lightning and Adam start it whatever the accelerator.

    That fails on a full or unsupported GPU. `CUDA_VISIBLE_DEVICES` has no effect once the driver
    has read it, so PyTorch's two answers are replaced; only spawned processes get the variable.
    """
    cuda: Any = torch.cuda
    answers, spawns = (cuda.is_available, cuda.device_count), settled.strategy != "auto"
    cuda.is_available, cuda.device_count = lambda: False, lambda: 0
    try:
        with environment_variable("CUDA_VISIBLE_DEVICES", "") if spawns else nullcontext():
            yield
    finally:
        cuda.is_available, cuda.device_count = answers


def _determinism() -> tuple[bool, bool]:
    return (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
    )


def _accelerator(hardware: Hardware) -> str:
    wanted = hardware.accelerator
    if wanted not in ("auto", "gpu", "cuda"):
        return wanted
    if wanted != "cuda" and torch.backends.mps.is_available():
        return "mps"
    present, fault = _probe_cuda(_gpus(hardware)[0])
    if present and not fault:
        return "cuda"
    version = f"PyTorch {torch.__version__}"
    if wanted == "auto":
        if present:
            log.warning(
                "Training on the CPU, since %s cannot use the GPU (%s). %s trainer=cpu skips "
                "this check.",
                *(version, fault, _OTHER_BUILD),
            )
        return "cpu"
    if present:
        raise BatdlError(
            f"The trainer config asks for a GPU, but {version} cannot use it ({fault}). "
            f"{_OTHER_BUILD} Or use trainer=cpu."
        )
    raise BatdlError(
        f"The trainer config asks for a GPU, but {version} finds none. Use trainer=cpu, or "
        "install a CUDA build of PyTorch on a machine with a GPU."
    )


def _probe_cuda(index: int) -> tuple[bool, str]:
    """Whether there is an NVIDIA GPU, and what stops it from running a kernel, if anything.

    PyTorch counts a GPU whose driver is too old, and calls one available that it has no code for.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if torch.cuda.is_available():
                torch.ones(1, device=f"cuda:{index}").add(1).item()
                return True, ""
            present = torch.cuda.device_count() > 0
            fault = str(caught[0].message) if caught else "its driver does not start"
        except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
            present, fault = True, str(error)
    return present, fault.strip().partition("\n")[0].partition(". ")[0].rstrip(".")


def _gpus(hardware: Hardware) -> list[int]:
    """The devices' numbers, from a count, a list or text such as "0,1"."""
    devices = hardware.devices
    if isinstance(devices, str) and "," in devices:
        return [int(each) for each in devices.split(",") if each.strip().isdigit()] or [0]
    if isinstance(devices, int | str):
        return list(range(max(int(devices), 1))) if str(devices).isdigit() else [0]
    return list(devices) or [0]


def _count(hardware: Hardware) -> int:
    return len(_gpus(hardware))
