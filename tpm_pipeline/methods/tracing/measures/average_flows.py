"""Bialek's average flows (Scientia 2.1, option 1): half of each loss becomes a load at each end."""

from dataclasses import replace

import numpy as np
import polars as pl

from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.tracing.proportional_sharing import trace

from .options import Options


def measure(net: Network, options: Options) -> pl.DataFrame:
    a = net.arrays
    average = np.sign(a.flow) * (np.abs(a.flow) - a.loss / 2).clip(0)
    return trace(
        replace(net, arrays=a._replace(flow=average, loss=np.zeros_like(a.loss))), options.substations
    )
