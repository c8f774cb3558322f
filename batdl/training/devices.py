"""Choosing the device: proving that a GPU works, and keeping a fit on the CPU away from CUDA."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from logging import getLogger
from unittest.mock import patch

import torch

from batdl.errors import BatdlError
from batdl.training.context import Hardware

log = getLogger(__name__)

_OTHER_BUILD = (
    "Update the NVIDIA driver, or install a PyTorch build that matches it, as in "
    "`make install TORCH_BUILD=cu126`."
)
_MEMORY_PER_WORKER = 3 * 2**30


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
    """Hide CUDA from a fit on the CPU, and restore the global flags that a `Trainer` sets.

    Where CUDA seems available, Lightning initialises it to save its random state, whatever the
    accelerator. Hiding it through the environment would hide it from this process for good.
    """
    strict, warn_only = (
        torch.are_deterministic_algorithms_enabled(),
        torch.is_deterministic_algorithms_warn_only_enabled(),
    )
    benchmark = torch.backends.cudnn.benchmark
    with ExitStack() as stack:
        if settled.accelerator == "cpu":
            stack.enter_context(patch.object(torch.cuda, "is_available", lambda: False))
            stack.enter_context(patch.object(torch.cuda, "device_count", lambda: 0))
            if settled.strategy != "auto":  # for the processes that it spawns
                stack.enter_context(patch.dict(os.environ, CUDA_VISIBLE_DEVICES=""))
        try:
            yield
        finally:
            now = (
                torch.are_deterministic_algorithms_enabled(),
                torch.is_deterministic_algorithms_warn_only_enabled(),
            )
            if now != (strict, warn_only):  # setting it imports PyTorch's compiler, which is slow
                torch.use_deterministic_algorithms(strict, warn_only=warn_only)
            torch.backends.cudnn.benchmark = benchmark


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
