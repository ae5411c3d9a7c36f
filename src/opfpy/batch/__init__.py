"""Many OPFs at a time: scenarios, load profiles, executors, and batches that can be resumed."""
