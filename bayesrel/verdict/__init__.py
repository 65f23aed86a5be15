"""The robust bound, the verdict, the margin, and solving for a service that meets a target."""
