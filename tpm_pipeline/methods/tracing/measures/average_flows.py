"""Bialek's average flows (Scientia 2.1, option 1): half of each loss becomes a load at each end."""

from dataclasses import replace

import numpy as np
import polars as pl

from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.tracing.proportional_sharing import trace

from .options import Options


def measure(net: Network, options: Options) -> pl.DataFrame:
    """Trace a lossless grid in which each branch carries the mean of what it sends and what it delivers."""
    arrays = net.arrays
    average_flow = np.sign(arrays.flow) * (np.abs(arrays.flow) - arrays.loss / 2).clip(0)
    lossless = arrays._replace(flow=average_flow, loss=np.zeros_like(arrays.loss))
    return trace(replace(net, arrays=lossless), options.substations)
