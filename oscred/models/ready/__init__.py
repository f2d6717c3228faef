"""The ready-made models, each written on the public interface."""
