"""One invocation: what it was asked, what it logs, and the inputs that it read."""
