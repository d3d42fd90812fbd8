"""The paper's algorithms: finding a signal's codes, and projecting once the support is known."""
