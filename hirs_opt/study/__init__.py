"""Sweeps, their files, and the paper's figures.

pandas and Matplotlib load only once there is a table to build, so bad input is refused at once and
a worker starts without them.
"""

from hirs_opt.study.run import sweep
from hirs_opt.study.storage import load_sweep, save_sweep

__all__ = ["load_sweep", "save_sweep", "sweep"]
