"""The simulation study of Yin, Tsiotras and Berntorp (arXiv 2408.00494)."""
