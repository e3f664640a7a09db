"""The learned stages, in PyTorch. Only a run that uses them imports this folder."""
