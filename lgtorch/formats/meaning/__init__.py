"""What the columns of any file mean: axes, labels, error bars, and the series among them."""
