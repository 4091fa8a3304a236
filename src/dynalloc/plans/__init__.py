"""What you get: a plan and its policy, how any policy is evaluated, and how a plan is saved and drawn."""
