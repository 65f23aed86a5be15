import numpy as np
import pandas as pd


def hourly(days=60, seed=1, start="2025-01-01", step="h"):
    """Simulate a logger's independent readings."""
    times = pd.date_range(start, periods=24 * days, freq=step, name="timestamp")
    return pd.Series(np.round(np.random.default_rng(seed).gumbel(20, 2, times.size), 2), times, name="Load (kN)")
