"""The investment's grids: modelled constraints, their shift factors, and the regions that they make.

Assumptions Book 287 to 289 and 306 to 316. `investment.py` has the steps in order.
"""
