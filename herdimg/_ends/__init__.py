"""From a kymograph to end positions, shrinkage events and end intensity."""
