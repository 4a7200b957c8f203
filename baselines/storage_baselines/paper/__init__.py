"""The paper's figures and numerical claims, worked out again. See docs/claims.md."""

from storage_baselines.paper.claims.verdicts import Claim
from storage_baselines.paper.reproduction import Reproduction, reproduce

__all__ = ["Claim", "Reproduction", "reproduce"]
