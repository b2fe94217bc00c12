"""A rotary-wing UAV's power against its speed.

The formula and its constants are those of Zeng, Xu and Zhang, "Energy Minimization for Wireless Communication With
Rotary-Wing UAV".
"""

import math

BLADE_PROFILE_W = 79.86  # in hover
INDUCED_W = 88.63  # in hover
TIP_SPEED_MPS = 120
INDUCED_SPEED_MPS = 4.03  # of the air through the rotor, in hover
FUSELAGE_DRAG_RATIO = 0.6
ROTOR_SOLIDITY = 0.05
ROTOR_AREA_M2 = 0.503
AIR_KG_PER_M3 = 1.225


def propulsion_w(speed_mps: float) -> float:
    """In level flight at a steady speed."""
    blade_profile = BLADE_PROFILE_W * (1 + 3 * (speed_mps / TIP_SPEED_MPS) ** 2)
    ratio = (speed_mps / INDUCED_SPEED_MPS) ** 2 / 2
    induced = INDUCED_W * math.sqrt(math.hypot(1, ratio) - ratio)
    parasite = FUSELAGE_DRAG_RATIO * AIR_KG_PER_M3 * ROTOR_SOLIDITY * ROTOR_AREA_M2 * speed_mps**3 / 2
    return blade_profile + induced + parasite
