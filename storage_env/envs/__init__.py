"""The single and batched environments."""
