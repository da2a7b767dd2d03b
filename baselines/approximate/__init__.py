"""The network that prices stock, its fitting, and the policy that looks ahead with it."""
