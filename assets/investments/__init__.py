"""The investment register."""
