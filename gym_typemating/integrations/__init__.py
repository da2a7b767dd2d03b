"""Users' policies and wrapped environments, turned into policies that the simulator can run.

``wrapper_stack`` takes an environment apart. ``resolution`` chooses the wrappers that a policy
plays through, and checks both once. ``external_policy`` plays the result.
"""
