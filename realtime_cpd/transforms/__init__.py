"""From samples to three-way tensors."""
