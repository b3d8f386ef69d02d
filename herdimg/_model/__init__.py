"""The herding model. It knows no images."""
