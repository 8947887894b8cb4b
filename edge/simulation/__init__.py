"""Simulated plants and controllers, for the demo, for practice and for the tests."""
