"""From a request to a Plan: the pipeline, its error check, and the estimate of its size."""
