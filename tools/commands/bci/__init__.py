"""`eegtwin bci select`: choose a brain-computer interface's features by accuracy and cost."""
