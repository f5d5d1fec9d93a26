"""Applications: workloads that turn EEG into decisions. None of them is a diagnosis."""
