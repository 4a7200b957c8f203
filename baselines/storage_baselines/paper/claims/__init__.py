"""The paper's numerical claims beside our figures."""
