"""The processes that Δ can follow: known laws, and a series to replay."""
