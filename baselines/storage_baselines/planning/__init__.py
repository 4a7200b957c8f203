"""Model predictive control: plan some slots ahead on a forecast, and take the plan's first step."""
