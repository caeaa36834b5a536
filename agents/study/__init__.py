"""Monte-Carlo studies: any agents on paired seeds, on this machine's cores or on a cluster."""

from agents.study.cases import Case, grid
from agents.study.estimates import Estimate
from agents.study.results import Results, load
from agents.study.runner import evaluate
from agents.study.summary import Summary
from agents.study.workers import Pool

__all__ = ["Case", "Estimate", "Pool", "Results", "Summary", "evaluate", "grid", "load"]
