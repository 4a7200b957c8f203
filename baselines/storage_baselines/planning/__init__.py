"""The baselines that plan on a model: `mpc` on a forecast, and `sdp` on a fitted chain."""
