"""Where laps are driven: in this process, in local ones, or on a Dask cluster."""

from agents.study.workers.pool import Pool

__all__ = ["Pool"]
