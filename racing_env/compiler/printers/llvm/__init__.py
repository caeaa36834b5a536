"""The CPU's target: LLVM IR on explicit vectors."""
