"""The paper's model: where patches lie, their supports, and the iteration that makes them agree."""
